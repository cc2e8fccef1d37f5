"""The optics as the user states them, for all channels or for each."""

import os
from collections.abc import Mapping
from typing import Any

from ..errors import SettingsError
from ..read.inspection import read_channels
from ..read.units import typed_lengths
from ..settings import whole_number
from .bead import Bead, measure_bead
from .calibration import GivenOptics

_ByChannel = dict[int | None, Any]


def given_optics(
    pixel_size: Any, fwhm: Any, na: Any, wavelength: Any, psf: Any, has_depth: bool
) -> GivenOptics:
    """A volume, which `has_depth`, takes an NA beside its bead: true depths need it."""
    widths = {"fwhm": fwhm, "na": None if has_depth else na, "wavelength": wavelength}
    if psf is not None and (names := [name for name, one in widths.items() if one is not None]):
        raise SettingsError(f"A measured psf settles the width. Leave out {' and '.join(names)}.")
    stated: dict[str, Any] = {
        "pixel_size": _length("pixel_size", pixel_size),
        "na": na,
        "fwhm": _lengths("fwhm", fwhm),
        "wavelength": _lengths("wavelength", wavelength),
        "bead": None if psf is None else _beads(psf),
    }
    each = {name: stated.pop(name) for name, one in [*stated.items()] if isinstance(one, dict)}
    channels = tuple(
        (channel, GivenOptics(**stated, **{name: one.get(channel) for name, one in each.items()}))
        for channel in dict.fromkeys(channel for one in each.values() for channel in one)
    )
    return GivenOptics(**stated, channels=channels)


def _length(name: str, value: Any) -> Any:
    return typed_lengths(name, value, name == "fwhm") if isinstance(value, str) else value


def _lengths(name: str, value: Any) -> Any:
    if isinstance(value, str) and "/" in value:
        value = {n: one for n, one in enumerate(value.split("/")) if one.strip()} or value
    if not isinstance(value, Mapping):
        return _length(name, value)
    return {channel: _length(name, one) for channel, one in _by_channel(name, value).items()}


def bead_files(psf: Any) -> Any:
    """With "a.tif,b.tif" as a mapping from channels."""
    if isinstance(psf, str) and "," in psf and not os.path.exists(os.path.expanduser(psf)):
        return dict(enumerate(path.strip() for path in psf.split(",")))
    return psf


def _beads(psf: Any) -> Bead | _ByChannel:
    psf = bead_files(psf)
    if isinstance(psf, Mapping):
        files = {channel: _beads(one) for channel, one in _by_channel("psf", psf).items()}
        return {n: one.get(n, one[0]) if isinstance(one, dict) else one for n, one in files.items()}
    images, pixel_size = read_channels(psf, labelled=True)
    beads = [measure_bead(planes, pixel_size) for planes in images]
    return {None: beads[0], **dict(enumerate(beads))} if len(beads) > 1 else beads[0]


def _by_channel(name: str, values: Mapping[Any, Any]) -> _ByChannel:
    return {whole_number(f"A channel of {name}", n, 0): one for n, one in values.items()}
