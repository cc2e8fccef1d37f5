"""Several stacks as one movie."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import InputError
from .selection import Selection
from .stack import Index, Stack, Stamp
from .view import View

_DATE_ERROR = 2  # seconds. Dates are often rounded to one.


def as_part(name: str, stack: Stack, selection: Selection) -> View:
    if "Y" not in stack.axes or stack.planes > 1:
        return View.of(name, stack, selection)
    stamp = stack.stamp_at((0,) * len(stack.shape))  # This part is a single frame.
    present = None if stack.present is None else stack.present[None]
    timed = replace(
        stack, axes="T" + stack.axes.replace("T", "Q"), shape=(1, *stack.shape), present=present,
        read=lambda index: stack.read(index[1:])[None], stamp=lambda _: stamp,
    )  # fmt: skip
    return View.of(name, timed, replace(selection, time_axis="T"))


def joined(parts: Sequence[View]) -> Stack:
    first = parts[0]
    ends = np.cumsum([0, *(part.shape[0] for part in parts)])
    for part in parts:
        if _kind(part) != _kind(first):
            raise InputError(
                f"{part.name} differs from {first.name} in size, type or pixel size, so they "
                "cannot be joined. Name the parts of one movie."
            )

    def read(index: Index) -> np.ndarray:
        edges = np.clip([[index[0].start], [index[0].stop]] - ends[:-1], 0, np.diff(ends))
        spans = zip(parts, map(slice, *edges.tolist()), strict=True)
        return np.concatenate([one.read((t, *index[1:])) for one, t in spans if t.start < t.stop])

    starts = _starts(parts)

    def stamp(index: Index) -> Stamp:
        n = int(np.searchsorted(ends, index[0], "right")) - 1
        frame = int(index[0] - ends[n])
        start = starts[n]
        within = parts[n].clock.seconds(frame)
        seconds = None if start is None or within is None else start + within
        return replace(parts[n].stamp(frame), seconds=seconds)

    cut = next((part for part in parts if not part.present.all()), first)
    pauses = zip(parts, ends.tolist(), strict=False)
    return replace(
        first.stack, axes="TYX", shape=(int(ends[-1]), *first.shape[1:]), read=read, chosen="PZC",
        present=np.concatenate([part.present for part in parts])[:, None, None],
        damage=f"in its part {cut.name}, {cut.stack.damage}", stamp=stamp, clock_start=0,
        pauses=[end + pause for part, end in pauses for pause in part.clock.pauses],
    )  # fmt: skip


def _kind(part: View) -> tuple[Any, ...]:
    return part.shape[1:], part.stack.dtype, part.stack.calibration.pixel_size


def _starts(parts: Sequence[View]) -> list[float | None]:
    """The seconds from the first part to each: by a clock that runs on, or by their dates.

    Otherwise a part follows the one before without a pause.
    """
    starts: list[float | None] = [0.0]
    for before, part in pairwise(parts):
        start = starts[-1]
        last = before.clock.seconds(before.shape[0] - 1)
        if start is None or last is None:
            starts.append(None)
            continue
        interval = before.clock.interval or before.stack.calibration.frame_interval
        by_clock = part.clock_start - before.clock_start
        by_date = _seconds_between(before.stack.calibration.date, part.stack.calibration.date)
        if interval and by_date > max(by_clock, last) + _DATE_ERROR:
            starts.append(start + by_date)
        elif by_clock > last:
            starts.append(start + by_clock)
        else:
            starts.append(interval and start + last + interval)
    return starts


def _seconds_between(earlier: str | None, later: str | None) -> float:
    if earlier is None or later is None:
        return 0.0
    first, second = (datetime.fromisoformat(date) for date in (earlier, later))
    return (second - first).total_seconds() if bool(first.tzinfo) == bool(second.tzinfo) else 0.0
