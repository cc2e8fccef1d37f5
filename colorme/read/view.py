"""One channel, plane and position of a stack, as frames in time."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .faults import reading
from .selection import Selection, resolve_axes
from .stack import Index, Stack, check_claim, flag_and_keyword


@dataclass(frozen=True)
class View:
    """`axes` are the stack's time, rows and columns, and `fixed` the index on each other axis."""

    name: str
    stack: Stack
    axes: list[int]
    fixed: dict[int, int]

    @classmethod
    def of(cls, name: str, stack: Stack, selection: Selection) -> "View":
        if stack.dtype.kind not in "uifb":
            raise InputError(f"{name} holds {stack.dtype} values. Give real camera counts.")
        view = cls(name, stack, *resolve_axes(name, stack, selection))
        check_claim(name, view.shape[1:], view.shape[0])
        return view

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stack.shape[axis] for axis in self.axes)

    @property
    def present(self) -> np.ndarray:
        """Whether each frame is there."""
        if (present := self.stack.present) is None:
            return np.ones(self.shape[0], bool)
        index = (
            self.fixed.get(n, slice(None)) if size > 1 else 0
            for n, size in enumerate(present.shape)
        )
        return np.broadcast_to(present[tuple(index)], self.shape[0])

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
        stack = self.stack
        start = index[0].start
        stop = index[0].stop
        parts = {**self.fixed, **dict(zip(self.axes, index, strict=True))}
        with reading(f"frames {start} to {stop - 1} of {self.name}"):
            block = stack.read(tuple(parts.get(n, slice(None)) for n in range(len(stack.shape))))
            kept = [n for n in range(len(stack.shape)) if n not in self.fixed]
            block = np.moveaxis(block, [kept.index(axis) for axis in self.axes], (0, 1, 2))
        sizes = (len(range(size)[part]) for size, part in zip(self.shape, index, strict=True))
        if block.shape[:3] != tuple(sizes):
            raise InputError(f"{self.name} gave fewer frames or pixels than its shape states.")
        if block.ndim == 3:
            return block
        colours = block[..., :3] if block.shape[3] > 2 else block[..., :1]  # The rest is opacity.
        if (colours != colours[..., :1]).any():
            raise InputError(
                f"{self.name} is in colour. Choose a colour with {flag_and_keyword('channel')}."
            )
        return block[..., 0]
