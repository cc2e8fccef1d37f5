"""Which axis is time, and which channel, plane, position, frames and region are wanted."""

import operator
from dataclasses import dataclass, fields
from typing import Any

from ..errors import InputError, SettingsError
from ..settings import whole_number
from .source import UNNAMED
from .splitter import check_split
from .stack import FEWEST_FRAMES, PLURALS, AmbiguityError, Stack, flag_and_keyword, pick

Range = tuple[int | None, ...]
_OPTIONS = {"C": "channel", "Z": "z", "P": "position"}


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The options of `open_movie`. `Movie` turns a channel's name into its number.

    mirrors : how each channel is mirrored, as `align` has found. It is no option of the user's.
    """

    channel: Any = None
    z: int | None = None
    position: int | None = None
    time_axis: int | str | None = None
    variable: str | None = None
    frames: Range | None = None
    roi: tuple[Range, Range] | None = None
    join: bool = False
    split: str | None = None
    mirrors: tuple[str | None, ...] = ()

    def __post_init__(self) -> None:
        for name in _OPTIONS.values():
            value = getattr(self, name)
            if isinstance(value, str) and value == "all":
                raise SettingsError(f'{name}="all" gives several results. Use reconstruct_all.')
            if isinstance(value, list | tuple):
                raise SettingsError(f"{name}={value} gives several results. Use reconstruct_all.")
            if value is not None and not (name == "channel" and isinstance(value, str)):
                object.__setattr__(self, name, whole_number(name, value, 0))
        check_split(self.split)
        try:
            if self.frames is not None:
                object.__setattr__(self, "frames", _as_range(self.frames))
            if self.roi is not None:
                rows, columns = map(_as_range, self.roi)
                if len(rows) + len(columns) > 4:
                    raise ValueError
                object.__setattr__(self, "roi", (rows, columns))
        except (TypeError, ValueError):
            raise SettingsError(
                "Give frames as (start, stop) or (start, stop, step), and roi as ((top, bottom), "
                "(left, right)), in whole numbers."
            ) from None

    @property
    def mirror(self) -> str | None:
        """That of the chosen channel."""
        return next(iter(self.mirrors[self.channel or 0 :]), None)


NAMES = tuple(field.name for field in fields(Selection))


def _as_range(value: Any) -> Range:
    if isinstance(value, slice | range):
        value = value.start, value.stop, value.step
    start, stop, *steps = (None if end is None else operator.index(end) for end in value)
    (step,) = steps or [None]
    if step is not None and step < 1:
        raise ValueError
    return (start, stop) if step in (None, 1) else (start, stop, step)


def given_by_the_user(options: dict[str, Any]) -> list[str]:
    """The names of those that are set."""
    given = (name for name, value in options.items() if value is not None and value is not False)
    return [name for name in given if name != "mirrors"]


def within(name: str, wanted: Range | None, size: int) -> range:
    start, stop, *step = wanted or (None, None)
    start = start or 0
    stop = size if stop is None else stop
    if wanted is not None and not 0 <= start < stop <= size:
        raise SettingsError(
            f"The {name} {start}:{stop} do not lie within 0:{size}. Give a range that does."
        )
    return range(start, stop, step[0] or 1 if step else 1)


def resolve_axes(
    name: str, stack: Stack, selection: Selection
) -> tuple[list[int], dict[int, int], int | None]:
    """The numbers of the time, row and column axes; the index to take on each other axis; and the
    axis of the time points, if each is a burst of frames.

    A colour axis is left out of all, unless a channel selects from it.
    """
    axes = list(stack.axes)
    shape = stack.shape
    if len(shape) < 3 or sum(size > 1 for size in shape) < 3 and "Y" not in axes:
        raise _single_image(name, shape)
    time = _given_time_axis(name, stack, selection.time_axis)
    if "Y" not in axes:
        if time is None and "T" in axes:
            time = axes.index("T")
        if time is None:
            _check_time_comes_first(name, stack)
        rows, columns = [n for n in range(len(axes)) if n != time and shape[n] > 1][-2:]
        axes[rows], axes[columns] = "YX"
    long = [n for n, axis in enumerate(axes) if shape[n] > 1 and axis not in "YX" and n != time]
    if time is None:
        time = next((n for n in long if axes[n] == "T"), None)
    elif axes[time] in "YX":
        raise SettingsError(
            f"Axis {selection.time_axis} of {name} belongs to the frame, not to time."
        )
    long = [n for n in long if n != time]
    fixed = {
        n: 0 for n, size in enumerate(shape) if size == 1 and n != time and axes[n] not in "YX"
    }
    for letter, option in _OPTIONS.items():
        value = getattr(selection, option)
        if value is None or letter in stack.chosen:
            continue
        stand_ins = [n for n in long if axes[n] == "S" and letter == "C"]
        if time is not None:
            stand_ins += [n for n in long if axes[n] in "QTH"]
        axis = next(iter([n for n in long if axes[n] == letter] + stand_ins), None)
        index = pick(name, option, value, 1 if axis is None else shape[axis])
        if axis is not None:
            fixed[axis] = index
            long.remove(axis)
    long = [n for n in long if axes[n] != "S" or shape[n] > 4]
    if time is None:
        time = _only_long_axis(name, stack, long)
    bursts = next((n for n in long if axes[n] == "T" and n != time), None)
    for axis in long:
        if axis not in (time, bursts):
            option = _OPTIONS.get(axes[axis], "channel")
            if selection.time_axis is None and shape[axis] >= FEWEST_FRAMES and axes[time] == "T":
                raise _perhaps_bursts(name, stack, axis, option)
            pick(name, option, None, shape[axis])
    return [time, axes.index("Y"), axes.index("X")], fixed, bursts


def _perhaps_bursts(name: str, stack: Stack, axis: int, option: str) -> AmbiguityError:
    """Acquisition programs have one time axis, so bursts are often recorded along another."""
    letter = stack.axes[axis]
    count = stack.shape[axis]
    kind = PLURALS[option]
    given = letter if letter != "Q" else shown_axes(stack).index(axis)
    return AmbiguityError(
        f"{name} has {count} {kind} at each of {stack.shape[stack.axes.index('T')]} time points. "
        f"If they are the frames of a burst, make a time lapse with --time-axis {given} "
        f"(time_axis={given!r}). If they really are {kind}, choose one with "
        f"{flag_and_keyword(option)}, from 0 to {count - 1}, or all.",
        (option, count),
    )


def _given_time_axis(name: str, stack: Stack, given: int | str | None) -> int | None:
    if given is None:
        return None
    if isinstance(given, str):
        if len(given) == 1 and stack.axes.count(given.upper()) == 1:
            return stack.axes.index(given.upper())
    else:
        # Axes are counted as they are shown.
        shown = shown_axes(stack)
        return shown[whole_number("time_axis", given, -len(shown), len(shown) - 1)]
    raise SettingsError(f"{name} has no axis {given!r}. Its axes are {describe_axes(stack)}.")


def shown_axes(stack: Stack) -> list[int]:
    bare = "Y" not in stack.axes
    return [n for n, size in enumerate(stack.shape) if bare or size > 1 or stack.axes[n] in "YX"]


def describe_axes(stack: Stack, axes: list[int] | None = None) -> str:
    return " ".join(
        f"{stack.axes[n].replace('Q', UNNAMED)}={stack.shape[n]}" for n in axes or shown_axes(stack)
    )


def _check_time_comes_first(name: str, stack: Stack) -> None:
    sizes = [size for size in stack.shape if size > 1]
    if stack.format == "array" and len(sizes) == 3:
        return  # In memory, (T, H, W) is the contract.
    if len(sizes) == 3 and stack.format != "MATLAB":
        first, second, last = sizes
        if not (first == second != last or last > 2 * max(first, second)):
            return
    raise AmbiguityError(
        f"{name} has shape {stack.shape} and does not say which axis is time. Give its number, "
        f"counted from 0, with {flag_and_keyword('time_axis')}."
    )


def _only_long_axis(name: str, stack: Stack, long: list[int]) -> int:
    if not long:
        raise _single_image(name, tuple(stack.shape[n] for n in shown_axes(stack)))
    if len(long) > 1:
        shortest = min(long, key=stack.shape.__getitem__)
        option = _OPTIONS.get(stack.axes[shortest])
        cure = f"Choose one with {flag_and_keyword(option)}, or name" if option else "Name"
        raise AmbiguityError(
            f"{name} has axes {describe_axes(stack)}, none of them labelled as time. {cure} the "
            f"time axis with {flag_and_keyword('time_axis')}.",
            (option, stack.shape[shortest]) if option else None,
        )
    if stack.axes[long[0]] == "P":
        pick(name, "position", None, stack.shape[long[0]])
    return long[0]


def _single_image(name: str, shape: tuple[int, ...]) -> InputError:
    return InputError(
        f"{name} is a single image of shape {shape}, not a movie. Give a stack (T, H, W) of "
        "frames in which the dyes blink, or the folder that holds them."
    )
