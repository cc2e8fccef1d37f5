"""The one frame source that the rest of the library sees."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np
from natsort import natsorted

from ..errors import ColormeError, InputError, SettingsError
from ..options import ReadOptions, documented
from ..settings import check_names
from . import folder
from .faults import reading
from .formats import open_stack
from .selection import NAMES, Selection, describe_axes, resolve_axes, within
from .source import Source
from .stack import AmbiguityError, Stack, check_claim, spell

_TIMING = "frames", "frame_step"


class Movie:
    """Frames of shape (T, H, W), read when sliced. `open_movie` makes one.

    `pixel_size` (nm), `frame_interval` (s), `na` and `wavelength` (nm) are as the file states
    them, or None.
    """

    ndim = 3

    def __init__(self, source: Any, selection: Selection) -> None:
        is_path = isinstance(source, str | os.PathLike)
        self._source: Any = Path(os.path.abspath(Path(source).expanduser())) if is_path else source
        self.name = self._source.name if is_path else "The movie"
        if selection.join and not is_path:
            if not all(isinstance(one, str | os.PathLike) for one in source) or not len(source):
                raise SettingsError("join takes a list of files, a folder or a pattern.")
            paths = (Path(os.path.abspath(Path(one).expanduser())) for one in source)
            self._source = tuple(natsorted(paths, key=lambda path: str(path.with_suffix(""))))
            self.name = self._source[0].name
        self._selection, self._lock = selection, threading.Lock()
        self._numbered_from, self._run_ended = 0, threading.Event()
        self._inherited: dict[str, Any] = {}  # what an excerpt knows of the array it was cut from
        with reading(self.name):
            self._stack = _open(self._source, selection)
        try:
            self._select()
        except ColormeError:
            self.close()
            raise

    def _select(self) -> None:
        stack, selection = self._stack, self._selection
        if stack.dtype.kind not in "uifb":
            raise InputError(f"{self.name} holds {stack.dtype} values. Give real camera counts.")
        self._axes, self._fixed = resolve_axes(self.name, stack, selection)
        count, height, width = (stack.shape[axis] for axis in self._axes)
        check_claim(self.name, (height, width), count)
        self._frames = within("frames", selection.frames, count)
        rows, columns = selection.roi or (None, None)
        self._region = within("roi rows", rows, height), within("roi columns", columns, width)
        if stack.present is not None:
            self._check_present(stack.present)
        calibration = stack.calibration
        channel = selection.channel or 0
        self.files = list(stack.files) or ([self._source] if isinstance(self._source, Path) else [])
        self.dtype, interval = stack.dtype, calibration.frame_interval
        self.frame_interval = interval and interval * self._frames.step
        self.pixel_size = calibration.pixel_size[1] or calibration.pixel_size[0]
        self.na = calibration.na
        self.wavelength = next(iter(calibration.wavelengths[channel:]), None)

    def _check_present(self, present: np.ndarray) -> None:
        index = tuple(
            self._fixed.get(axis, slice(None)) if size > 1 else 0
            for axis, size in enumerate(present.shape)
        )
        whole = np.broadcast_to(present[index], self._stack.shape[self._axes[0]])
        if whole[self._frames.start : self._frames.stop].all():
            return
        count = int(whole.argmin())
        lost = self._frames.start + whole[self._frames.start :].argmin()
        usable = f", or take its {count} whole frames with --frames 0:{count} (frames=(0, {count}))"
        raise InputError(
            f"{self.name} has no frame {lost}: {self._stack.damage}. Restore the data"
            f"{usable if count else ' (it has 0 whole frames)'}."
        )

    @property
    def shape(self) -> tuple[int, int, int]:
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
        stack = self._stack
        parts: dict[int, Any] = {**self._fixed, self._axes[0]: slice(start, stop)}
        for axis, span in zip(self._axes[1:], self._region, strict=True):
            if len(span) < stack.shape[axis]:
                parts[axis] = slice(span.start, span.stop)
        with self._lock, reading(f"frames {start} to {stop - 1} of {self.name}"):
            if self._run_ended.is_set():
                raise InputError(f"The run on {self.name} has ended.")
            block = stack.read(tuple(parts.get(n, slice(None)) for n in range(len(stack.shape))))
            kept = [n for n in range(len(stack.shape)) if n not in self._fixed]
            block = np.moveaxis(block, [kept.index(axis) for axis in self._axes], (0, 1, 2))
        if block.shape[:3] != (stop - start, *self.shape[1:]):
            raise InputError(f"{self.name} gave fewer frames or pixels than its shape states.")
        if block.ndim == 3:
            return block
        colours = block[..., :3] if block.shape[3] > 2 else block[..., :1]  # The rest is opacity.
        if (colours != colours[..., :1]).any():
            raise InputError(f"{self.name} is in colour. Choose a colour with {spell('channel')}.")
        return block[..., 0]

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> "Movie":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel as an address where there is one, so that another process reads for itself."""
        source, selection = self._source, self._selection
        if type(source).__module__.startswith("h5py"):
            selection = replace(selection, variable=source.name, time_axis=self._axes[0])
            source = os.path.abspath(source.file.filename)
        elif isinstance(source, np.ndarray):
            return _excerpt, (self[:], first_frame(self), describe(self))
        return Movie, (source, selection)


def _excerpt(frames: np.ndarray, first: int, source: Source | None = None) -> Movie:
    movie = Movie(frames, Selection())
    movie._numbered_from = first
    movie._inherited = {name: one for name, one in (source or {}).items() if name not in _TIMING}
    return movie


@documented(ReadOptions)
def open_movie(source: Any, **selection: Unpack[ReadOptions]) -> Movie:
    """Open a file, folder, pattern or array as a movie. No frame is read yet."""
    check_names(selection, NAMES)
    return Movie(source, Selection(**cast(dict[str, Any], selection)))


@contextmanager
def as_movie(source: Any, selection: dict[str, Any]) -> Iterator[Movie]:
    """`source` as a movie, closed afterwards unless the caller opened it."""
    if not isinstance(source, Movie):
        with open_movie(source, **selection) as movie:
            try:
                yield movie
            finally:
                with movie._lock:  # A run that failed may have left tasks that would read on.
                    movie._run_ended.set()
    elif any(value is not None and value is not False for value in selection.values()):
        raise SettingsError(
            f"The movie is already open: give {', '.join(selection)} to open_movie."
        )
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


def keeping(movie: Movie, count: int) -> Movie:
    """The movie, holding the last `count` frames that were read so that they are read once."""
    view, held, lock = part(movie, 0, len(movie)), dict[int, np.ndarray](), threading.Lock()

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


def travels(movie: Movie) -> bool:
    """Whether another process can surely have it: it lies in files, or in a plain array."""
    plain = isinstance(movie._source, np.ndarray) and movie._frames.step == 1
    return plain or isinstance(movie._source, Path) or movie._selection.join


def first_frame(movie: Movie) -> int:
    """The number, in its file, of a movie's first frame."""
    return movie._frames.start + movie._numbered_from


def describe(movie: Movie) -> Source:
    """What is read, in plain values."""
    source: Source = {
        "name": movie.name if isinstance(movie._source, Path) or movie._selection.join else None,
        **_describe_stack(movie._stack),
        "time_axis": describe_axes(movie._stack, movie._axes[:1]),
        "frames": [
            first_frame(movie),
            first_frame(movie) + (len(movie) - 1) * movie._frames.step + 1 if len(movie) else 0,
        ],
        "frame_step": movie._frames.step,
        "channel_name": next(
            iter(movie._stack.calibration.channel_names[movie._selection.channel or 0 :]), None
        ),
        "note": movie._stack.note,
        "roi": [[span.start, span.stop] for span in movie._region],
        "frame_size": [movie._stack.shape[axis] for axis in movie._axes[1:]],
        "channel": movie._selection.channel,
        "z": movie._selection.z,
        "position": movie._selection.position,
        "variable": movie._selection.variable,
        "wavelength": movie.wavelength,
    }
    return cast(Source, {**source, **movie._inherited})


@documented(ReadOptions)
def survey(
    path: str | os.PathLike[str], **selection: Unpack[ReadOptions]
) -> tuple[Source, str | None]:
    """What would be read from a file, as in `Result.source`, and None.

    If an option must first say what to take, gives what the file holds and that question.
    """
    try:
        with open_movie(path, **selection) as movie:
            return describe(movie), None
    except AmbiguityError as error:
        wanted: dict[str, Any] = {"position": 0, **selection}
        with reading(str(path)):
            stack = _open(Path(path).expanduser(), Selection(**wanted))
        stack.close()
        return _describe_stack(stack), str(error)


def read_image(source: Any) -> tuple[np.ndarray, float | None]:
    """A small image or stack, whole, as (planes, H, W); and its pixel size if it is stated."""
    is_path = isinstance(source, str | os.PathLike)
    with reading(str(source) if is_path else "the array"):
        stack = _open(Path(source).expanduser() if is_path else source, Selection())
        try:
            sides = [size for size in stack.shape if size > 1]
            whole = stack.present is None or stack.present.all()
            if len(sides) not in (2, 3) or stack.dtype.kind not in "uif" or not whole:
                raise InputError(
                    f"An image of shape {stack.shape} and type {stack.dtype} is not one whole grey "
                    "image or stack. Save the one channel that is meant."
                )
            ends = zip(stack.axes, stack.shape, strict=True)
            planes = stack.read(tuple(slice(None) if a in "YXS" else slice(0, n) for a, n in ends))
        finally:
            stack.close()
    return planes.reshape(-1, *sides[-2:]).astype(float), stack.calibration.pixel_size[1]


def _describe_stack(stack: Stack) -> Source:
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
        "wavelength": list(calibration.wavelengths),
    }


def _open(source: Any, selection: Selection) -> Stack:
    if not selection.join:
        return open_stack(source, selection)
    paths = [
        file
        for path in (source if isinstance(source, tuple) else [source])
        for file in folder.stacks_in(path)
    ]
    each = replace(selection, join=False, frames=None, roi=None)
    with ExitStack() as cleanup:
        movies: list[Movie] = []
        for path in paths:
            if not any(path in movie.files for movie in movies):  # A set is taken once.
                movies.append(cleanup.enter_context(Movie(path, each)))
        first, ends = movies[0], np.cumsum([0, *map(len, movies)])
        for movie in movies:
            if (movie.shape[1:], movie.dtype, movie.pixel_size) != (
                first.shape[1:],
                first.dtype,
                first.pixel_size,
            ):
                raise InputError(
                    f"{movie.name} differs from {first.name} in size, type or pixel size, so they "
                    "cannot be joined. Name the parts of one movie."
                )

        def read(index: tuple[Any, ...]) -> np.ndarray:
            spans = ((max(index[0].start - end, 0), max(index[0].stop - end, 0)) for end in ends)
            blocks = [movie[slice(*span)] for movie, span in zip(movies, spans, strict=False)]
            return np.concatenate(blocks)[(slice(None), *index[1:])]

        stack = first._stack
        return Stack(
            "TYX", (int(ends[-1]), *first.shape[1:]), first.dtype, read, stack.format,
            stack.calibration, [file for movie in movies for file in movie.files],
            cleanup.pop_all().close, chosen="PZC",
        )  # fmt: skip
