"""Channels that lie side by side on one chip, as an image splitter puts them, or mirrored."""

from dataclasses import dataclass

import numpy as np

from ..errors import SettingsError

# The parts down and across. They are numbered as words are read.
LAYOUTS = {None: (1, 1), "left-right": (1, 2), "top-bottom": (2, 1), "quadrants": (2, 2)}
# The steps down the rows and along the columns.
MIRRORS = {None: (1, 1), "left to right": (1, -1), "top to bottom": (-1, 1), "both ways": (-1, -1)}


def check_split(split: object) -> None:
    if not isinstance(split, str | None) or split not in LAYOUTS:
        raise SettingsError(
            f"split must be one of {', '.join(filter(None, LAYOUTS))}, not {split!r}."
        )


def part_count(split: str | None) -> int:
    down, across = LAYOUTS[split]
    return down * across


@dataclass(frozen=True)
class ChipPart:
    """Where on the chip a channel lies, and how it is mirrored there."""

    split: str | None = None
    number: int = 0
    mirror: str | None = None

    def spans(self, chip: tuple[int, ...]) -> tuple[range, ...]:
        """The chip's rows and columns, in the channel's order. An odd middle one is left out."""
        layout = LAYOUTS[self.split]
        places = divmod(self.number, layout[1])
        spans = []
        for size, count, place, step in zip(
            chip, layout, places, MIRRORS[self.mirror], strict=True
        ):
            length = size // count
            start = place * (size - length)
            spans.append(range(start, start + length)[::step])
        return tuple(spans)

    def cut(self, images: np.ndarray) -> np.ndarray:
        """From images (..., H, W) of the whole chip."""
        rows, columns = map(covering, self.spans(images.shape[-2:]))
        return self.mirrored(images[..., rows, columns])

    def mirrored(self, images: np.ndarray) -> np.ndarray:
        down, across = MIRRORS[self.mirror]
        return images[..., ::down, ::across]


def covering(span: range) -> slice:
    ends = span[0], span[-1]
    return slice(min(ends), max(ends) + 1)
