"""Values as they are typed in a command."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from typing import Any

AXES = "channel", "z", "position"  # Each takes a number, or "all".


def _index(text: str) -> int | str:
    if text != "all" and not text.removeprefix("-").isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number from 0 nor 'all'")
    return text if text == "all" else int(text)


def _axis(text: str) -> int | str:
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
    **dict.fromkeys(("pixel_size", "fwhm", "wavelength"), str),  # The library reads their units.
    **dict.fromkeys(AXES, _index),
    **dict.fromkeys(("offset", "gain"), _number_or_file),
    "time_axis": _axis,
    "frames": _span,
    "roi": _region,
}
