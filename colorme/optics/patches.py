"""Choosing the patches of a frame that hold most, for estimates that need not see it all."""

from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np

Patch = tuple[slice, slice]


def richest_patches(
    image: np.ndarray,
    candidates: Sequence[Patch],
    count: int = 1,
    richness: Callable[[np.ndarray], Any] = np.std,
) -> list[Patch]:
    """The `count` candidates in which `image` is richest, the richest first."""
    return sorted(candidates, key=lambda patch: richness(image[patch]), reverse=True)[:count]


def squares(tops: Iterable[int], lefts: Iterable[int], side: int) -> list[Patch]:
    corners = product(tops, lefts)
    return [(slice(top, top + side), slice(left, left + side)) for top, left in corners]


def covering_squares(shape: tuple[int, ...], side: int) -> list[Patch]:
    """As few as cover the frame. They may overlap."""
    tops, lefts = (
        np.linspace(0, max(size - side, 0), -(-size // side), dtype=int) for size in shape
    )
    return squares(tops, lefts, side)
