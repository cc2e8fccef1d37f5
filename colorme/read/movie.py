"""The one frame source that the rest of the library sees."""

import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np

from ..errors import ColormeError, SettingsError
from ..options import ReadOptions, documented
from ..settings import check_names
from .channels import channel_number
from .opening import IN_A_WORKER, OpenFiles, files_in_this_process
from .order import in_order
from .selection import NAMES, Selection, describe_axes, given_by_the_user, within
from .source import Source
from .stack import Stack, Stamp
from .times import bursts_of
from .view import View

_TIMING = "frames", "frame_step"
_MOST_CHANNELS = 99


class Movie:
    """Frames of shape (T, H, W), which are read when they are sliced. `open_movie` makes one.

    Use it in a ``with`` block, or `close` it.

    Attributes
    ----------
    name : str
        The file's.
    files : list of pathlib.Path
        All that it is read from.
    dtype : numpy.dtype
        Of the frames.
    pixel_size, wavelength : float or None
        In nm, as the file states them.
    frame_interval : float or None
        In seconds, likewise. Pauses between bursts do not count.
    na : float or None
        The numerical aperture, likewise.
    """

    ndim = 3

    def __init__(self, source: Any, selection: Selection, shared: OpenFiles | None = None) -> None:
        self.name, self._source = name_and_source(source, selection.join)
        self._opened = shared or OpenFiles()
        self._is_shared = shared is not None
        # A number as large as a wavelength may be a name.
        if isinstance(selection.channel, str) or (selection.channel or 0) > _MOST_CHANNELS:
            names = self._opened.channel_names(self.name, self._source, selection)
            names = () if selection.split else names
            selection = replace(
                selection, channel=channel_number(self.name, selection.channel, names)
            )
        self._selection = selection
        self._numbered_from = 0
        self._inherited: dict[str, Any] = {}  # what an excerpt knows of the array it was cut from
        try:
            self._select(self._opened.stack(self.name, self._source, selection), selection)
        except ColormeError:
            self.close()
            raise

    def _select(self, stack: Stack, selection: Selection) -> None:
        # The parts of a joined movie were cut and mirrored one by one.
        whole = replace(selection, split=None, mirrors=()) if selection.join else selection
        self._view = View.of(self.name, stack, whole)
        count, height, width = self._view.shape
        self._frames = within("frames", selection.frames, count)
        rows, columns = selection.roi or (None, None)
        self._region = within("roi rows", rows, height), within("roi columns", columns, width)
        self._view.check_present(self._frames)
        calibration = self._view.stack.calibration
        channel = selection.channel or 0
        self.files = stack.files or ([self._source] if isinstance(self._source, Path) else [])
        self.dtype = stack.dtype
        interval = self._view.clock.interval
        self.frame_interval = interval and interval * self._frames.step
        self.pixel_size = calibration.pixel_size[1] or calibration.pixel_size[0]
        self.na = calibration.na
        self.wavelength = next(iter(calibration.wavelengths[channel:]), None)

    @property
    def shape(self) -> tuple[int, int, int]:
        """(T, H, W)."""
        return len(self._frames), len(self._region[0]), len(self._region[1])

    def __len__(self) -> int:
        return len(self._frames)

    def __getitem__(self, key: Any) -> np.ndarray:
        time, *rest = key if isinstance(key, tuple) else (key,)
        wanted = self._frames[time]
        if isinstance(wanted, int):
            return self._read(wanted, wanted + 1)[(0, *rest)]
        if not wanted:
            return np.empty((0, *self.shape[1:]), self.dtype)[(slice(None), *rest)]
        ends = wanted[0], wanted[-1]
        return self._read(min(ends), max(ends) + 1)[(slice(None, None, wanted.step), *rest)]

    def _read(self, start: int, stop: int) -> np.ndarray:
        region = (
            slice(span.start, span.stop) if len(span) < size else slice(None)
            for span, size in zip(self._region, self._view.shape[1:], strict=True)
        )
        return self._view.read((slice(start, stop), *region))

    def close(self) -> None:
        """Close the files. The movie still reads, more slowly, by opening them each time."""
        if not self._is_shared:
            self._opened.close()

    def __enter__(self) -> "Movie":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel as an address where there is one, so that another process reads for itself."""
        source = self._source
        selection = self._selection
        if type(source).__module__.startswith("h5py"):
            selection = replace(selection, variable=source.name, time_axis=self._view.axes[0])
            source = os.path.abspath(source.file.filename)
        elif isinstance(source, np.ndarray):
            return _excerpt, (self[:], first_frame(self), describe(self))
        return _reopened, (source, selection, self._opened.token)


def _reopened(source: Any, selection: Selection, token: str) -> Movie:
    is_kept = IN_A_WORKER.is_set() and (isinstance(source, str | Path) or selection.join)
    return Movie(source, selection, files_in_this_process(token) if is_kept else None)


def name_and_source(source: Any, join: bool) -> tuple[str, Any]:
    """What to call it; and its absolute path, its parts' paths, or the array itself."""
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.abspath(Path(source).expanduser()))
        return path.name, path
    if not join:
        return "The movie", source
    if not all(isinstance(one, str | os.PathLike) for one in source) or not len(source):
        raise SettingsError("join takes a list of files, a folder or a pattern.")
    paths = tuple(in_order(name_and_source(one, False)[1] for one in source))
    return paths[0].name, paths


def _excerpt(frames: np.ndarray, first: int, source: Source | None = None) -> Movie:
    movie = Movie(frames, Selection())
    movie._numbered_from = first
    movie._inherited = {name: one for name, one in (source or {}).items() if name not in _TIMING}
    return movie


@documented(ReadOptions)
def open_movie(source: Any, **selection: Unpack[ReadOptions]) -> Movie:
    """Open a file, folder, pattern or array as a movie. No frame is read yet.

    Parameters
    ----------
    source : str, path or array
        With ``join=True``, it may be a list of files.
    **selection
        What to take: ``channel``, ``z``, ``position``, ``frames``, ``roi``, ``join``, ``split``,
        ``time_axis`` and ``variable``, as for `reconstruct`.

    Returns
    -------
    Movie
        A lazy view of shape (T, H, W).

    Examples
    --------
    >>> import numpy as np
    >>> import colorme
    >>> np.save("movie.npy", np.zeros((50, 20, 30)))
    >>> with colorme.open_movie("movie.npy", frames=(10, 40)) as movie:
    ...     movie.shape, movie[0].shape
    ((30, 20, 30), (20, 30))
    """
    check_names(selection, NAMES)
    return Movie(source, Selection(**cast(dict[str, Any], selection)))


def shared_movie(files: OpenFiles, source: Any, selection: dict[str, Any]) -> Movie:
    """One of several that are open for as long as their `files` are."""
    return Movie(source, Selection(**selection), files)


def files_of(movies: Iterable[Movie]) -> list[Path]:
    """Each once. The planes of one stack hold the very same list, which may be long."""
    lists = {id(movie.files): movie.files for movie in movies}
    return [*dict.fromkeys(file for files in lists.values() for file in files)]


@contextmanager
def as_movie(source: Any, selection: dict[str, Any]) -> Iterator[Movie]:
    """`source` as a movie, closed afterwards unless the caller opened it."""
    if not isinstance(source, Movie):
        with open_movie(source, **selection) as movie:
            yield movie
    elif given := given_by_the_user(selection):
        raise SettingsError(f"The movie is already open: give {', '.join(given)} to open_movie.")
    elif mirrors := selection.get("mirrors"):
        with Movie(source._source, replace(source._selection, mirrors=mirrors)) as movie:
            yield movie
    else:
        yield source


def part(movie: Movie, start: int, stop: int) -> Movie:
    """Some of a movie's frames, on the same open file."""
    view = object.__new__(Movie)
    view.__dict__.update(movie.__dict__)
    view._frames = movie._frames[start:stop]
    view._selection = replace(
        movie._selection,
        frames=(view._frames.start, min(view._frames.stop, movie._frames.stop), view._frames.step),
    )
    return view


def patch_of(movie: Movie, patch: tuple[slice, slice]) -> Movie:
    """Some of its rows and columns, on the same open file."""
    view = part(movie, 0, len(movie))
    rows, columns = (span[own] for span, own in zip(movie._region, patch, strict=True))
    view._region = rows, columns
    roi = (rows.start, rows.stop), (columns.start, columns.stop)
    view._selection = replace(view._selection, roi=roi)
    return view


def with_frame_cache(movie: Movie, count: int) -> Movie:
    """The movie, holding the last `count` frames that were read so that they are read once."""
    view = part(movie, 0, len(movie))
    held = dict[int, np.ndarray]()
    lock = threading.Lock()

    def read(start: int, stop: int) -> np.ndarray:
        with lock:
            for present, run in groupby(range(start, stop), held.__contains__):
                if not present:
                    numbers = list(run)
                    held.update(zip(numbers, movie._read(numbers[0], numbers[-1] + 1), strict=True))
            frames = [held[n] for n in range(start, stop)]
            for n in [n for n in held if n < stop - count * movie._frames.step]:
                del held[n]
        return np.stack(frames)

    view._read = read  # type: ignore[method-assign]
    return view


def is_transferable(movie: Movie) -> bool:
    """Whether another process can surely have it: it lies in files, or in a plain array."""
    plain = isinstance(movie._source, np.ndarray) and movie._frames.step == 1
    return plain or isinstance(movie._source, Path) or movie._selection.join


def first_frame(movie: Movie) -> int:
    """The number, in its file, of a movie's first frame."""
    return movie._frames.start + movie._numbered_from


def bursts(*movies: Movie) -> list[range]:
    """The runs of frames, counted from the movies' first, in which none of them pauses."""
    return bursts_of(movies[0]._frames, {n for one in movies for n in one._view.clock.pauses})


def describe(movie: Movie) -> Source:
    """What is read, in plain values."""
    view = movie._view
    path = movie._source[0] if isinstance(movie._source, tuple) else movie._source
    in_files = isinstance(path, Path)
    source: Source = {
        "name": movie.name if in_files else None,
        "path": str(path) if in_files else None,
        **describe_stack(view.stack),
        **_describe_times(movie),
        "time_axis": describe_axes(view.stack, view.axes[:1]),
        "frames": [
            first_frame(movie),
            first_frame(movie) + (len(movie) - 1) * movie._frames.step + 1 if len(movie) else 0,
        ],
        "frame_step": movie._frames.step,
        "channel_name": next(
            iter(view.stack.calibration.channel_names[movie._selection.channel or 0 :]), None
        ),
        "note": view.stack.note,
        "roi": [[span.start, span.stop] for span in movie._region],
        "frame_size": list(view.shape[1:]),
        "channel": movie._selection.channel,
        "z": movie._selection.z,
        "position": view.stack.position or movie._selection.position,
        "variable": movie._selection.variable,
        "wavelength": movie.wavelength,
    }
    if split := movie._selection.split:
        source["split"] = split
    if mirror := movie._selection.mirror:
        source["mirrored"] = mirror
    return cast(Source, {**source, **movie._inherited})


def _describe_times(movie: Movie) -> Source:
    view = movie._view
    frames = movie._frames or range(1)
    first, last = (view.clock.seconds(frames[end]) for end in (0, -1))
    runs = [frames[run.start : run.stop] for run in bursts(movie)]
    stamp = view.stamp(frames[0]) if len(movie) else Stamp()
    return {
        "frame_interval": view.clock.interval,
        "times": None if first is None or last is None else [round(first, 6), round(last, 6)],
        "bursts": [[run[0], run[-1] + 1] for run in runs] if len(runs) > 1 else [],
        "burst_length": None if view.burst_axis is None else view.burst_length,
        "stage": None if stamp.stage is None else list(stamp.stage),
        "focus": stamp.focus,
    }


def describe_stack(stack: Stack) -> Source:
    calibration = stack.calibration
    return {
        "format": stack.format,
        "axes": describe_axes(stack),
        "dtype": stack.dtype.name,
        "pixel_size": list(calibration.pixel_size),
        "calibrated_by": calibration.origin if any(calibration.pixel_size) else None,
        "frame_interval": calibration.frame_interval,
        "na": calibration.na,
        "z_step": calibration.z_step,
        "refractive_index": calibration.refractive_index,
        "wavelength": list(calibration.wavelengths),
        "channel_names": list(calibration.channel_names),
        "date": calibration.date,
    }
