"""What every reader gives: a lazy array with named axes, and its calibration."""

import importlib
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import InputError, ResourceError
from .faults import reading

FEWEST_FRAMES = 10
MAX_SIDE = 32_768
MAX_PLANES = 10_000_000

Index = tuple[Any, ...]


class AmbiguityError(InputError):
    """The file is sound, but an option must say what to take from it.

    choice : that option and how many values it may have, if it is an index.
    """

    def __init__(self, text: str, choice: tuple[str, int] | None = None) -> None:
        super().__init__(text)
        self.choice = choice


class OutOfRangeError(InputError):
    """The file has fewer channels, planes or positions than `option` asks for."""

    option = ""
    count = 0


@dataclass(frozen=True)
class Position:
    """One of the images that a file lists. `label` has its name and sizes."""

    label: str
    is_movie: bool


@dataclass(frozen=True)
class Calibration:
    """What the file states. Lengths are in nm and times in seconds; None is unknown.

    frame_interval : the one that was asked for. The planes' own stamps go before it.
    refractive_index : the immersion medium's.
    date : when the acquisition began, in ISO 8601.
    """

    pixel_size: tuple[float | None, float | None] = (None, None)
    origin: str = ""
    frame_interval: float | None = None
    na: float | None = None
    wavelengths: tuple[float | None, ...] = ()
    z_step: float | None = None
    refractive_index: float | None = None
    channel_names: tuple[str | None, ...] = ()
    date: str | None = None


@dataclass(frozen=True)
class Stamp:
    """When a plane was taken, by the file's own clock; the stage's (x, y), and its z, in µm."""

    seconds: float | None = None
    stage: tuple[float, float] | None = None
    focus: float | None = None

    @classmethod
    def of(
        cls, seconds: float | None, x: float | None, y: float | None, z: float | None = None
    ) -> "Stamp":
        return cls(seconds, None if x is None or y is None else (x, y), z)


@dataclass
class Stack:
    """An array that is read in parts.

    axes : a letter for each: T, Z, C, P (position), S (colour), H (detector or wavelength), Y, X,
        or Q (unnamed). A bare array is all Q, and its last two other than time are the frame.
    read : takes an integer or a slice for each axis, as NumPy does.
    present : which planes exist, broadcastable to `shape`; None if all do. `damage` says why not.
    chosen : the axes that the reader has already selected on.
    positions, position : the images that the file lists, if it does, and which of them this is.
    note : what the user should know of how it was read.
    stamp : takes an integer for each axis. None if the planes have no stamps.
    clock_start : the seconds of the file's first plane, if that is not this stack's first.
    pauses : the first time point after each pause that the file's layout shows.
    at_position : gives another of the file's images, which is open for as long as this one is.
    """

    axes: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], np.ndarray]
    format: str
    calibration: Calibration = field(default_factory=Calibration)
    files: list[Path] = field(default_factory=list)
    close: Callable[[], None] = lambda: None
    present: np.ndarray | None = None
    damage: str = "it is cut off"
    chosen: str = ""
    positions: Sequence[Position] = ()
    position: int = 0
    note: str = ""
    stamp: Callable[[Index], Stamp] | None = None
    clock_start: float | None = None
    pauses: Sequence[int] = ()
    at_position: Callable[[int | None], "Stack"] | None = None

    def stamp_at(self, index: Index) -> Stamp:
        """A damaged stamp does not keep the frames from being used."""
        with suppress(InputError), reading("a frame's time"):
            return self.stamp(index) if self.stamp else Stamp()
        return Stamp()

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return tuple(n for axis, n in zip(self.axes, self.shape, strict=True) if axis in "YXS")

    @property
    def planes(self) -> int:
        return math.prod(self.shape) // math.prod(self.frame_shape)

    def at(self, position: int, positions: Sequence[Position]) -> "Stack":
        """This stack, as one of several."""
        return replace(self, chosen="P", positions=positions, position=position)


def of_many(
    at_position: Callable[[int | None], Stack], position: int | None, cleanup: ExitStack
) -> Stack:
    """One image of a file that is open. It gives the others, and takes over the `cleanup`."""
    stack = at_position(position)
    stack.at_position = at_position
    stack.close = cleanup.pop_all().close
    return stack


def first_planes(count: int, shape: tuple[int, ...], outer: int) -> np.ndarray:
    """A `Stack.present` for the first `count` planes, in C order over the first `outer` axes."""
    present = np.arange(math.prod(shape[:outer])) < count
    return present.reshape(shape[:outer] + (1,) * (len(shape) - outer))


def plane_by_plane(
    shape: tuple[int, ...], outer: int, read_plane: Callable[[int], np.ndarray]
) -> Callable[[Index], np.ndarray]:
    """A `Stack.read` for planes that are numbered in C order over the first `outer` axes."""
    numbers = np.arange(math.prod(shape[:outer])).reshape(shape[:outer])

    def read(index: Index) -> np.ndarray:
        wanted = numbers[index[:outer]]
        out = None
        for place, number in np.ndenumerate(wanted):
            plane = read_plane(int(number)).reshape(shape[outer:])[index[outer:]]
            if out is None:
                out = np.empty(wanted.shape + plane.shape, plane.dtype)
            out[place] = plane
        assert out is not None
        return out

    return read


def plane_number(index: Index, sizes: Sequence[int]) -> int:
    """In C order over the first axes, which have these `sizes`."""
    return int(np.ravel_multi_index(index[: len(sizes)], sizes)) if sizes else 0


def stamps_along(
    axis: int | None, times: Sequence[float] | np.ndarray, stage: tuple[float, float] | None = None
) -> Callable[[Index], Stamp]:
    """A `Stack.stamp` for planes whose time depends on one axis alone."""

    def stamp(index: Index) -> Stamp:
        n = 0 if axis is None else index[axis]
        return Stamp(float(times[n]) if n < len(times) else None, stage)

    return stamp


def check_claim(name: str, sides: Sequence[int], planes: int) -> None:
    """Refuse sizes that no camera gives, before anything is allocated for them."""
    if max(sides, default=0) > MAX_SIDE or planes > MAX_PLANES:
        raise InputError(
            f"{name} claims {planes:,} planes of {'×'.join(map(str, sides))} pixels. The limits "
            f"are {MAX_PLANES:,} planes and {MAX_SIDE:,} pixels a side. Its header is probably "
            "damaged: export it again."
        )


def pick(name: str, option: str, value: int | None, count: int) -> int:
    """The index that `option` selects out of `count`. One of several is never assumed."""
    if value is None and count > 1:
        raise AmbiguityError(
            f"{name} has {count} {PLURALS[option]}. Choose one with {flag_and_keyword(option)}, "
            f"from 0 to {count - 1}, or all.",
            (option, count),
        )
    if value is not None and value >= count:
        error = OutOfRangeError(
            f"{name} has no {option} {value}. Give {flag_and_keyword(option)} from 0 to "
            f"{count - 1}."
        )
        error.option = option
        error.count = count
        raise error
    return value or 0


PLURALS = {"channel": "channels", "z": "z planes", "position": "positions or series"}


def flag_and_keyword(option: str) -> str:
    """An option as the command and the library each name it."""
    return f"--{option.replace('_', '-')} ({option}=)"


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ResourceError(
            f"This needs the package {package}, from colorme's '{extra}' extra. "
            f"Install it with: pip install {package}"
        ) from error
