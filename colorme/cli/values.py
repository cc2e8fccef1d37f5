"""Values as they are typed in a command."""

import argparse
from collections.abc import Callable
from typing import Any


def _widths(text: str) -> float | tuple[float, ...]:
    try:
        widths = tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a width in nm, such as 229 or 229,250"
        ) from None
    return widths[0] if len(widths) == 1 else widths


def _axis(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _span(text: str) -> tuple[int | None, int | None]:
    try:
        start, stop = (int(end) if end.strip() else None for end in text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not START:STOP, such as 0:500") from None
    return start, stop


def _region(text: str) -> tuple[tuple[int | None, int | None], ...]:
    if text.count(",") != 1:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not TOP:BOTTOM,LEFT:RIGHT, such as 0:64,32:96"
        )
    return tuple(map(_span, text.split(",")))


PARSERS: dict[str, Callable[[str], Any]] = {
    "fwhm": _widths,
    "time_axis": _axis,
    "frames": _span,
    "roi": _region,
}
