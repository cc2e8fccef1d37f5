"""The library's messages and results, in the widget's own words."""

import re

import colorme
from colorme.errors import OccupiedError

REGION = "only the drawn rectangle"
ALL_CHANNELS = "all channels"
_LABELS = {
    "fwhm": "PSF width",
    "psf": "PSF image",
    "na": "NA",
    "align": "align by beads",
    "channel": "channels",
    "resolution": "compare halves",
}
_ELSEWHERE = {"roi": REGION, "channel": ALL_CHANNELS}


def label(name: str) -> str:
    return _LABELS.get(name, name.replace("_", " "))


def in_fields(message: str) -> str:
    """With the fields' labels for flags and keywords."""

    def field(found: re.Match[str]) -> str:
        name = found[1].replace("-", "_")
        return f"“{_ELSEWHERE.get(name, label(name))}”" if name in colorme.OPTIONS else found[0]

    return re.sub(r"--([a-z][a-z\d-]*)", field, re.sub(r" \(\w+=(\([^)]*\)|[^)]*)\)", "", message))


def without_overwrite(error: colorme.ColormeError) -> str:
    """Its message, without the cure that the widget has no field for."""
    return f"{error.args[0]}." if isinstance(error, OccupiedError) else str(error)
