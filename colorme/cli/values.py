"""Values as they are typed in a command."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from typing import Any

AXES = "channel", "z", "position"  # Each takes a number, several with commas, or "all".


def is_several(value: object) -> bool:
    return isinstance(value, str) and (value == "all" or "," in value)


def _index(text: str) -> int | str:
    if text != "all" and not all(
        one.strip().removeprefix("-").isdecimal() for one in text.split(",")
    ):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number from 0, a list such as 0,2, or all"
        )
    return text if is_several(text) else int(text)


def _number_or_name(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _number_or_file(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text


def _span(text: str) -> tuple[int | None, ...]:
    with suppress(ValueError):
        if text.count(":") in (1, 2):
            return tuple(int(end) if end.strip() else None for end in text.split(":"))
    raise argparse.ArgumentTypeError(f"{text!r} is not START:STOP[:STEP], such as 0:500")


def _region(text: str) -> tuple[tuple[int | None, ...], ...]:
    if text.count(",") != 1:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not TOP:BOTTOM,LEFT:RIGHT, such as 0:64,32:96"
        )
    return tuple(map(_span, text.split(",")))


PARSERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("pixel_size", "fwhm", "wavelength", "white"), str),  # The library reads them.
    **dict.fromkeys(("z_step", "section", "psf_step"), str),
    **dict.fromkeys(("z", "position"), _index),
    **dict.fromkeys(("channel", "time_axis", "window"), _number_or_name),
    **dict.fromkeys(("offset", "gain"), _number_or_file),
    "frames": _span,
    "roi": _region,
}
