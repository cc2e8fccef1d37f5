"""One white for several reports. It is set once all are written, and changes nothing else."""

import json
import logging
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from ...errors import ColormeError, SettingsError
from ...formats import REPORT
from ...read.channels import match_by_name
from ...settings import real_number
from ...storage import replacing_file
from ..series_folder import result_folders

_LINE = re.compile(rb"^const scales = (.*);\r?$", re.MULTILINE)
_HEAD = 2**16  # bytes of a report, within which the line lies


class Scale(TypedDict):
    """How a report draws one channel.

    white, origin : the intensity that gets full colour, and "own", "typed" or "shared".
    own : the picture's own white. `usable` says whether others may be drawn by it.
    channel, names : its number in the movie's file, and that file's names for all its channels.
    """

    white: float
    origin: str
    own: float
    usable: bool
    channel: int
    names: list[str | None]


def typed_whites(white: Any) -> tuple[float, ...]:
    """From a number, a sequence, or a text such as "120/80". Empty for None."""
    if white is None:
        return ()
    values = white.split("/") if isinstance(white, str) else np.ravel(white).tolist()
    return tuple(real_number("white", _as_number(one), 1e-30, math.inf) for one in values)


def check_white_count(whites: Sequence[float], channels: int) -> None:
    if len(whites) not in (0, 1, channels):
        raise SettingsError(f"Give one white, or one for each of the {channels} channels.")


def share_white(folders: Iterable[Path], typed: Sequence[float]) -> None:
    """Among the reports of these results or series. Unless it is typed, it is the highest one."""
    reports = {folder: scales for folder in folders if (scales := _read(folder))}
    if len(reports) < 2 and not typed:
        return
    every = [scale for scales in reports.values() for scale in scales]
    by_name = match_by_name(scale["names"] for scale in every)

    def key(scale: Scale) -> str | int | None:
        return scale["names"][scale["channel"]] if by_name else scale["channel"]

    whites = {
        key(scale): scale["own"]
        for scale in sorted(every, key=lambda one: (one["usable"], one["own"]))
    }
    for scales in reversed(reports.values()) if typed else ():  # The first one's order counts.
        whites |= {key(scale): typed[n % len(typed)] for n, scale in enumerate(scales)}
    origin = "typed" if typed else "shared"
    for folder in reports:
        for one in (folder, *result_folders(folder)):
            old = _read(one)
            new: list[Scale] = [
                scale | {"white": whites.get(key(scale), scale["own"]), "origin": origin}
                for scale in old
            ]
            if new != old:
                _write(one, new)


def _as_number(value: Any) -> Any:
    with suppress(ValueError):
        return float(value.replace(",", ".")) if isinstance(value, str) else value
    return value


def _read(folder: Path) -> list[Scale]:
    """Empty if the folder has no report of ours."""
    with suppress(OSError, ValueError), (folder / REPORT).open("rb") as file:
        if found := _LINE.search(file.read(_HEAD)):
            return json.loads(found[1])  # type: ignore[no-any-return]
    return []


def _write(folder: Path, scales: list[Scale]) -> None:
    """The results are whole without it, so a report that is locked only draws a warning."""
    path = folder / REPORT
    text = json.dumps(scales).replace("<", "\\u003c")
    line = f"const scales = {text};".encode()
    try:
        page = _LINE.sub(lambda _: line, path.read_bytes(), count=1)
        with replacing_file(path, overwrite=True) as file:
            file.write(page)
    except (ColormeError, OSError) as error:
        logging.getLogger("colorme").warning("%s keeps its own white. %s", path, error)
