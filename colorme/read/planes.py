"""The movies of a z stack's planes: on an axis, one after another, or in a file each."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, SettingsError
from ..settings import whole_number
from .counting import check_count, count_along
from .folder import holds_frames, is_pattern, visible_in
from .formats import FORMATS
from .movie import Movie, describe, part, shared_movie
from .opening import OpenFiles
from .order import gaps_in, in_order
from .selection import Selection, within
from .source import axis_size
from .stack import flag_and_keyword

_DEFAULT_STEP = 1000  # nm, which programs write where they know none
_LEAST_STEP = 20  # nm. Less is in some other unit, such as a piezo's volts.


@dataclass(frozen=True)
class PlaneMovies:
    """`runs` has the planes of each time point that the file's layout gives.

    z_step : in nm, if the file states it for its planes.
    positions : the stage's z for each plane, in nm, if the file states them.
    """

    runs: list[list[Movie]]
    z_step: float | None = None
    positions: np.ndarray | None = None

    def foci(self, z_step: float | None) -> np.ndarray:
        """In nm from the first plane. A given `z_step` goes before all but the file's direction."""
        numbers = np.arange(len(self.runs[0]))
        cure = f"Give the step between the planes in nm with {flag_and_keyword('z_step')}."
        if self.positions is not None:
            stated = self.positions - self.positions[0]
            steps = np.diff(stated)
            if steps.min() < 0 < steps.max():
                raise InputError(
                    "The planes' positions go to and fro. Export them in the order of their depth."
                )
            even = np.sign(stated[-1]) * (z_step or self.z_step or 0) * numbers
            # A stage reports its position more coarsely than it steps.
            if z_step or abs(even - stated).max() < abs(even[1]) / 4:
                return np.asarray(even)
            if abs(steps).min() >= _LEAST_STEP:
                return np.asarray(stated)
        if not (step := z_step or self.z_step):
            raise SettingsError(f"The step between the planes is unknown. {cure}")
        if not z_step and (step == _DEFAULT_STEP or step < _LEAST_STEP):
            raise SettingsError(
                f"The file states a step of {step:g} nm, which may well be a default. {cure}"
            )
        return np.asarray(step * numbers, float)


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


def open_planes(
    opened: OpenFiles,
    source: Any,
    wanted: dict[str, Any],
    plane_frames: int | None,
    planes: int | None,
) -> PlaneMovies:
    """`wanted` are the options of `open_movie`, but for `z`."""
    files = plane_files(source, bool(wanted.get("join")))
    if plane_frames and files:
        raise SettingsError(
            "plane_frames divides one flat stack. Leave it out if each file is a plane, or "
            f"give {flag_and_keyword('join')} if the files are parts of one stack."
        )
    if plane_frames:
        flat = shared_movie(opened, source, wanted | {"frames": None})
        check_count(flat.name, planes or len(flat) // plane_frames, "z")
        return PlaneMovies(_divided(flat, plane_frames, planes, wanted.get("frames")))
    if files:
        check_count(files[0].parent.name, len(files), "z")
        if gaps := gaps_in(files):
            raise InputError(
                f"A plane's file is missing {gaps}. Restore it, or give the planes on one side "
                "of the gap. If they do lie evenly, number them in even steps."
            )
        movies = _alike([shared_movie(opened, file, wanted) for file in files])
        return PlaneMovies([movies], None, _positions(movies))
    count = count_along(opened, source, wanted, "z")
    movies = [shared_movie(opened, source, wanted | {"z": z}) for z in range(count)]
    stated = describe(movies[0])
    on_z = axis_size(stated, "Z") == count
    return PlaneMovies([movies], stated.get("z_step") if on_z else None, _positions(movies))


def _positions(movies: list[Movie]) -> np.ndarray | None:
    """Where a piezo steps, a file may state another drive's, which stands still."""
    positions = np.array([describe(one).get("focus") for one in movies], float) * 1000
    return positions.round(3) if np.ptp(positions) >= _LEAST_STEP else None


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


def chosen_planes(count: int, z: Any) -> Sequence[int]:
    """The planes that `z` names."""
    if z is None or (isinstance(z, str) and z == "all"):
        return range(count)
    listed = z.split(",") if isinstance(z, str) else np.ravel(z).tolist()
    listed = [
        int(one) if isinstance(one, str) and one.strip().isdecimal() else one for one in listed
    ]
    numbers = [whole_number("z", one, 0, count - 1) for one in listed]
    strides = {*np.diff(numbers).tolist()} or {1}
    if len(strides) > 1 or min(strides) < 1:
        raise SettingsError("A volume's planes lie evenly. Give z in even steps, such as 2,4,6,8.")
    return numbers
