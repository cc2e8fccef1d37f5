"""One channel, plane and position of a stack, as frames in time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from .faults import reading
from .selection import Selection, resolve_axes
from .splitter import ChipPart, covering, part_count
from .stack import AmbiguityError, Index, Stack, Stamp, check_claim, flag_and_keyword, pick
from .times import Clock


@dataclass(frozen=True)
class View:
    """`axes` are the stack's time, rows and columns, and `fixed` the index on each other axis.

    burst_axis : where time lies on two axes, the outer one. Its bursts follow one another.
    part : of the chip, where the channel is not all of it as it lies.
    """

    name: str
    stack: Stack
    axes: list[int]
    fixed: dict[int, int]
    burst_axis: int | None = None
    part: ChipPart | None = None

    @classmethod
    def of(cls, name: str, stack: Stack, selection: Selection) -> "View":
        if stack.dtype.kind not in "uifb":
            raise InputError(f"{name} holds {stack.dtype} values. Give real camera counts.")
        part = None
        mirror = selection.mirror
        if selection.split:
            selection, number = _split_channel(name, stack, selection)
            part = ChipPart(selection.split, number, mirror)
            # What the file says of its own channel holds for one part at most.
            calibration = replace(stack.calibration, wavelengths=(), channel_names=())
            stack = replace(stack, calibration=calibration)
        elif mirror:
            part = ChipPart(mirror=mirror)
        view = cls(name, stack, *resolve_axes(name, stack, selection), part)
        check_claim(name, view.shape[1:], view.shape[0])
        return view

    @property
    def shape(self) -> tuple[int, ...]:
        sides = map(len, self.part.spans(self.chip)) if self.part else self.chip
        return self._burst_count * self.burst_length, *sides

    @property
    def chip(self) -> tuple[int, ...]:
        """The size of the file's own frames."""
        return tuple(self.stack.shape[axis] for axis in self.axes[1:])

    @property
    def burst_length(self) -> int:
        """Of the stack's own time axis."""
        return self.stack.shape[self.axes[0]]

    @property
    def _burst_count(self) -> int:
        return 1 if self.burst_axis is None else self.stack.shape[self.burst_axis]

    def _fixed_in(self, burst: int) -> dict[int, int]:
        return self.fixed if self.burst_axis is None else self.fixed | {self.burst_axis: burst}

    def _index_of(self, frame: int) -> Index:
        burst, within = divmod(frame, self.burst_length)
        places = self._fixed_in(burst) | {self.axes[0]: within}
        return tuple(places.get(n, 0) for n in range(len(self.stack.shape)))

    def stamp(self, frame: int) -> Stamp:
        return self.stack.stamp_at(self._index_of(frame))

    @cached_property
    def clock_start(self) -> float:
        """What the stamps' clock read at the file's first frame."""
        stack = self.stack
        if stack.clock_start is not None:
            return stack.clock_start
        return stack.stamp_at((0,) * len(stack.shape)).seconds or 0.0

    @cached_property
    def clock(self) -> Clock:
        """By the frames' own times or, in a file without them, by the interval that it states."""
        stack = self.stack
        count = self.shape[0]
        pauses = [*stack.pauses, *range(self.burst_length, count, self.burst_length or 1)]

        def stamped(frame: int) -> float | None:
            seconds = self.stamp(frame).seconds
            return None if seconds is None else seconds - self.clock_start

        # The stated interval is that of the axis which the file calls time, if it has one.
        labelled = (n for n, size in enumerate(stack.shape) if stack.axes[n] == "T" and size > 1)
        axis = next(labelled, self.axes[0])
        interval = stack.calibration.frame_interval

        def stated(frame: int) -> float | None:
            return interval and self._index_of(frame)[axis] * interval

        own = Clock(stamped if stack.stamp else lambda _: None, count, pauses)
        return own if own.runs or not interval else Clock(stated, count, pauses)

    @property
    def present(self) -> np.ndarray:
        """Whether each frame is there."""
        if (present := self.stack.present) is None:
            return np.ones(self.shape[0], bool)

        def within(burst: int) -> np.ndarray:
            fixed = self._fixed_in(burst)
            sizes = enumerate(present.shape)
            index = tuple(fixed.get(n, slice(None)) if size > 1 else 0 for n, size in sizes)
            return np.broadcast_to(present[index], self.burst_length)

        return np.concatenate([within(burst) for burst in range(self._burst_count)])

    def check_present(self, frames: range) -> None:
        present = self.present
        if present[frames.start : frames.stop].all():
            return
        count = int(present.argmin())
        lost = frames.start + present[frames.start :].argmin()
        usable = f", or take its {count} whole frames with --frames 0:{count} (frames=(0, {count}))"
        raise InputError(
            f"{self.name} has no frame {lost}: {self.stack.damage}. Restore the data"
            f"{usable if count else ' (it has 0 whole frames)'}."
        )

    def read(self, index: Index) -> np.ndarray:
        """Takes a slice of step 1 for time, and for rows and columns."""
        time, *region = index
        if self.part:
            spans = zip(self.part.spans(self.chip), region, strict=True)
            region = [covering(span[wanted]) for span, wanted in spans]
        length = self.burst_length
        blocks = []
        with reading(f"frames {time.start} to {time.stop - 1} of {self.name}"):
            for first in range(time.start - time.start % length, time.stop, length):
                within = slice(max(time.start - first, 0), min(time.stop - first, length))
                blocks.append(self._read_burst(first // length, (within, *region)))
        block = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        sizes = (len(range(size)[part]) for size, part in zip(self.shape, index, strict=True))
        if block.shape[:3] != tuple(sizes):
            raise InputError(f"{self.name} gave fewer frames or pixels than its shape states.")
        block = block if block.ndim == 3 else self._grey(block)
        return self.part.mirrored(block) if self.part else block

    def _grey(self, block: np.ndarray) -> np.ndarray:
        colours = block[..., :3] if block.shape[3] > 2 else block[..., :1]  # The rest is opacity.
        if (colours != colours[..., :1]).any():
            raise InputError(
                f"{self.name} is in colour. Choose a colour with {flag_and_keyword('channel')}."
            )
        return block[..., 0]

    def _read_burst(self, burst: int, index: Index) -> np.ndarray:
        fixed = self._fixed_in(burst)
        parts = {**fixed, **dict(zip(self.axes, index, strict=True))}
        every = range(len(self.stack.shape))
        block = self.stack.read(tuple(parts.get(n, slice(None)) for n in every))
        kept = [n for n in every if n not in fixed]
        return np.moveaxis(block, [kept.index(axis) for axis in self.axes], (0, 1, 2))


def _split_channel(name: str, stack: Stack, selection: Selection) -> tuple[Selection, int]:
    """The selection of the file's own channel, and the part of it. The parts count fastest."""
    own = 1
    try:
        resolve_axes(name, stack, replace(selection, channel=None))
    except AmbiguityError as error:
        if error.choice is None or error.choice[0] != "channel":
            # With another axis open, the file's channels may not have been come to.
            resolve_axes(name, stack, replace(selection, channel=0))
        else:
            own = error.choice[1]
    parts = part_count(selection.split)
    channel, number = divmod(pick(name, "channel", selection.channel, own * parts), parts)
    return replace(selection, channel=channel if own > 1 else None), number
