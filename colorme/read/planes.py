"""The movies of a z stack's planes: on an axis, one after another, or in a file each."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, SettingsError
from ..settings import whole_number
from .folder import holds_frames, is_pattern, visible_in
from .formats import FORMATS
from .movie import Movie, describe, open_movie, part
from .order import gaps_in, in_order
from .selection import Selection, within
from .source import axis_size
from .stack import OutOfRangeError, flag_and_keyword


@dataclass(frozen=True)
class PlaneMovies:
    """`runs` has the planes of each time point that the file's layout gives.

    z_step : in nm, if the file states it for its planes.
    """

    runs: list[list[Movie]]
    z_step: float | None = None


def plane_files(source: Any, join: bool) -> list[Path]:
    """The files of a list, or those of a folder or pattern of stacks. Otherwise none."""
    if join:
        return []
    if isinstance(source, list | tuple) and all(isinstance(n, str | os.PathLike) for n in source):
        paths = [Path(one).expanduser() for one in source]
        # A sorted list has z10 before z2.
        is_numbered = len({re.sub(r"[-−+\d.]+", "", str(path)) for path in paths}) == 1
        return in_order(paths) if is_numbered else paths
    if not isinstance(source, str | os.PathLike):
        return []
    path = Path(source).expanduser()
    suffixes = {suffix for one in FORMATS for suffix in one.suffixes}
    if not (is_pattern(path) or path.is_dir()) or path.suffix.lower() in suffixes and path.exists():
        return []
    files = in_order(one for one in visible_in(path) if one.suffix.lower() in suffixes)
    return files if len(files) > 1 and not holds_frames(files) else []


@contextmanager
def open_planes(
    source: Any, wanted: dict[str, Any], plane_frames: int | None, planes: int | None
) -> Iterator[PlaneMovies]:
    """`wanted` are the options of `open_movie`, but for `z`."""
    with ExitStack() as cleanup:

        def opened(one: Any, **more: Any) -> Movie:
            return cleanup.enter_context(open_movie(one, **{**wanted, **more}))

        files = plane_files(source, bool(wanted.get("join")))
        if plane_frames and files:
            raise SettingsError(
                "plane_frames divides one flat stack. Leave it out if each file is a plane, or "
                f"give {flag_and_keyword('join')} if the files are parts of one stack."
            )
        if plane_frames:
            flat = opened(source, frames=None)
            yield PlaneMovies(_divided(flat, plane_frames, planes, wanted.get("frames")))
        elif files:
            if gaps := gaps_in(files):
                raise InputError(
                    f"A plane's file is missing {gaps}. Restore it, or give the planes on one side "
                    "of the gap. If they do lie evenly, number them in even steps."
                )
            yield PlaneMovies([_alike([opened(file) for file in files])])
        else:
            first = opened(source, z=0)
            movies = [first]
            while True:
                try:
                    movies.append(opened(source, z=len(movies)))
                except OutOfRangeError:
                    break
            stated = describe(first)
            on_z = axis_size(stated, "Z") == len(movies)
            yield PlaneMovies([movies], stated.get("z_step") if on_z else None)


def _divided(flat: Movie, length: int, planes: int | None, frames: Any) -> list[list[Movie]]:
    """`frames` selects from those of each plane."""
    each = length * (planes or 1)
    if len(flat) % each or not len(flat):
        whole = f"{planes} planes of {length} frames" if planes else f"planes of {length} frames"
        raise InputError(
            f"{flat.name} has {len(flat)} frames, which do not divide into {whole}. Check "
            f"{flag_and_keyword('plane_frames')}, or cut the unfinished plane off the file."
        )
    kept = within("frames", Selection(frames=frames).frames, length)
    if kept.step > 1:
        raise SettingsError("The planes of a flat stack take no step in frames. Leave it out.")
    movies = [part(flat, at + kept.start, at + kept.stop) for at in range(0, len(flat), length)]
    count = planes or len(movies)
    return [movies[start : start + count] for start in range(0, len(movies), count)]


def _alike(movies: list[Movie]) -> list[Movie]:
    first = movies[0]
    for movie in movies:
        if (movie.shape[1:], movie.pixel_size) != (first.shape[1:], first.pixel_size):
            raise InputError(
                f"{movie.name} has other pixels than {first.name}, so they are not planes of one "
                "stack. Give the planes' files alone."
            )
    return movies


def chosen_planes(count: int, z: Any) -> tuple[Sequence[int], int]:
    """The planes that `z` names, and the stride between them."""
    if z is None or (isinstance(z, str) and z == "all"):
        return range(count), 1
    listed = z.split(",") if isinstance(z, str) else np.ravel(z).tolist()
    listed = [
        int(one) if isinstance(one, str) and one.strip().isdecimal() else one for one in listed
    ]
    numbers = [whole_number("z", one, 0, count - 1) for one in listed]
    strides = {*np.diff(numbers).tolist()} or {1}
    if len(strides) > 1 or min(strides) < 1:
        raise SettingsError("A volume's planes lie evenly. Give z in even steps, such as 2,4,6,8.")
    return numbers, strides.pop()
