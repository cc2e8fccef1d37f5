"""Sums over two halves of the frames, on a few patches, to choose the regularisation weight.

The patches follow from the frame's size alone, so sums that were taken apart can be merged. Each
block is cut in two, and the parts go to the halves as AB BA AB: runs are long, so that the halves
share little blinking, and both see the same bleaching.
"""

from dataclasses import dataclass

import numpy as np

from .._core.vecchia import REACH
from ..optics.patches import Patch, squares
from .products import add_products, no_products, padded
from .trends import extended, trend_basis

_SIDE = 40  # pixels
_MOST = 3  # patches a side
_TURNS = 0, 1, 1, 0, 1, 0, 0, 1  # Both halves see the same of a ramp, and of a parabola.


@dataclass(frozen=True)
class Half:
    """Of one block, on the patches."""

    products: np.ndarray
    mean: np.ndarray
    count: int
    degrees_of_freedom: int


@dataclass
class Halves:
    """Both halves of the patches, which lie side by side as one small frame.

    products : (2, ...), each as in `Sums`.
    totals : (2, rows, columns), the sums of the frames.
    counts : (2, 2), each half's frames and degrees of freedom.
    """

    products: np.ndarray
    totals: np.ndarray
    counts: np.ndarray

    def __post_init__(self) -> None:
        self.products = padded(self.products)

    @classmethod
    def empty(cls, shape: tuple[int, ...], max_lag: int) -> "Halves":
        rows, columns = (len(_kept(size)) for size in shape)
        reach = min(max_lag, 2 * REACH)
        # In float64, the order in which blocks and stretches are added does not show.
        products = np.zeros((2, rows, reach + 1, 2 * reach + 1, columns))
        return cls(products, np.zeros((2, rows, columns)), np.zeros((2, 2), np.int64))

    @property
    def max_lag(self) -> int:
        return int(self.products.shape[2]) - 1

    def add(self, side: int, half: Half) -> None:
        self.products[side] += half.products
        self.totals[side] += half.count * half.mean
        self.counts[side] += half.count, half.degrees_of_freedom

    def merge(self, other: "Halves") -> None:
        for name, array in vars(self).items():
            array += getattr(other, name)


def halves_of(
    frames: np.ndarray, level: np.ndarray | float, basis: np.ndarray, max_lag: int, moved: bool
) -> list[Half]:
    """Of one block, from which `level` was taken. `basis` holds its trends.

    What is left of a motion changes slowly, so frames that were `moved` back take turns more often.
    """
    if len(frames) < 2:
        return []
    levels = on_patches(np.broadcast_to(level, frames.shape[1:]))
    halves = []
    turns = np.array(_TURNS if moved else (0, 1))
    sides = turns[(np.arange(1, len(frames) + 1) * len(turns) - 1) // len(frames)]
    patches = on_patches(frames)
    for part in (sides == 0, sides == 1):
        own = patches[part]
        trends = extended(trend_basis(own, False), list(basis[part].T))
        sums = no_products(levels.shape, max_lag)
        mean = add_products(own, trends, sums) + levels
        halves.append(Half(sums, mean, len(own), len(own) - int(trends.any(axis=0).sum())))
    return halves


def on_patches(image: np.ndarray) -> np.ndarray:
    """The patches of frames (..., H, W), side by side."""
    rows, columns = ([np.s_[at : at + _SIDE] for at in _starts(size)] for size in image.shape[-2:])
    return np.block([[image[..., down, across] for across in columns] for down in rows])


def patches(shape: tuple[int, ...]) -> list[tuple[Patch, Patch]]:
    """Each patch's place in the frame, and among the others."""
    tops, lefts = map(_starts, shape)
    packed = squares(_SIDE * np.arange(len(tops)), _SIDE * np.arange(len(lefts)), _SIDE)
    return list(zip(squares(tops, lefts, _SIDE), packed, strict=True))


def _starts(size: int) -> list[int]:
    count = max(1, min(_MOST, size // _SIDE))
    gap = max(size - count * _SIDE, 0)
    return [n * _SIDE + gap * (n + 1) // (count + 1) for n in range(count)]


def _kept(size: int) -> np.ndarray:
    return np.concatenate([np.arange(at, min(at + _SIDE, size)) for at in _starts(size)])
