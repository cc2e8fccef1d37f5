"""Places in a frame, as boxes that a file can hold and a viewer can draw."""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

Box = list[int]  # the first row and the one after the last, and likewise the columns


def boxes_about(marked: np.ndarray) -> list[Box]:
    found = ndimage.find_objects(ndimage.label(marked)[0])
    return [[rows.start, rows.stop, columns.start, columns.stop] for rows, columns in found]


def within(boxes: Iterable[Box], shape: tuple[int, ...]) -> np.ndarray:
    marked = np.zeros(shape, bool)
    for top, bottom, left, right in boxes:
        marked[top:bottom, left:right] = True
    return marked


def overlapping(boxes: Iterable[Box], others: list[Box]) -> list[Box]:
    """Those `boxes` that share a pixel with any of the `others`."""

    def meet(one: Box, other: Box) -> bool:
        return all(one[n] < other[n + 1] and other[n] < one[n + 1] for n in (0, 2))

    return [one for one in boxes if any(meet(one, other) for other in others)]


def moved_boxes(boxes: list[Box], shift: np.ndarray, shape: tuple[int, ...]) -> list[Box]:
    """By whole pixels, and cut at the frame's border."""
    ends = np.reshape(boxes, (-1, 2, 2)) + np.rint(shift)[:, None]
    return [one.ravel().tolist() for one in ends.clip(0, np.reshape(shape, (2, 1))).astype(int)]
