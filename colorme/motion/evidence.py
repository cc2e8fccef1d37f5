"""What the means of some runs of frames tell of a smooth motion, cell by cell.

A place that moves by δ changes by −δ·∇ȳ. So does one that blinks, by chance. Motion is slow, so the
changes are split into slow and fast modes in time, and the fast ones tell how large chance is.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage

from ..optics.smoothing import SLOPE
from .cells import motion_weights, sums_by_cell
from .warping import CELL

POOL = 3.0  # cells, over which weak evidence adds up
_LEAST_ERROR = 0.02  # pixels
_LEAST_DASH = 0.4  # pixels a step
_DASHING = 1.5  # times the rest of the change, which those steps explain
_ROUNDER = 0.02  # of a matrix's trace, which is added along a line, where it tells nothing


@dataclass(frozen=True)
class Evidence:
    """On the shift a that each slow mode has in each cell: its χ² is aᵀ·precision·a − 2·aᵀ·pull.

    pull, precision : (rows, columns, modes, 2), and the same by 2. Each is of a `window`.
    explained, left : (rows, columns, modes), the power of the change that a shift accounts for, and
        that of the rest.
    """

    pull: np.ndarray
    precision: np.ndarray
    explained: np.ndarray
    left: np.ndarray

    def beyond(self, amounts: np.ndarray) -> "Evidence":
        """On the whole shift, if these `amounts` had been removed."""
        return replace(self, pull=self.pull + product(self.precision, amounts))

    def outside(self, cells: np.ndarray) -> "Evidence":
        kept = ~cells[..., None, None]
        return replace(self, pull=self.pull * kept, precision=self.precision * kept[..., None])

    def in_units_of(self, unit: float) -> "Evidence":
        return replace(self, pull=self.pull * unit, precision=self.precision * unit**2)


class Changes:
    """Of `details` (runs, H, W) from their mean, in the orthonormal `modes` (runs, runs − 1).

    The first `slow` modes may be motion. Only the pixels that are `seen` count.

    structure : in each cell's window, the power of the mean.
    power, slow_power, fast_power : likewise, of all modes, of each slow one, and of a fast one.
    """

    def __init__(self, details: np.ndarray, modes: np.ndarray, slow: int, seen: np.ndarray) -> None:
        mean = details.mean(axis=0)
        changes = np.tensordot(modes.T, details, 1)
        weight = seen * motion_weights(np.einsum("kyx,kyx->yx", changes[slow:], changes[slow:]))
        weight = (weight / (weight.max() or 1)).astype(np.float32)
        slopes = _slopes(mean)
        self._slow = slow
        self._moments = _by_window(changes, -slopes * weight)
        self._normals = _by_window(slopes, slopes * weight)
        self._powers = _by_window(np.square(changes, out=changes), weight[None])[..., 0]
        self.structure = _by_window(mean[None] ** 2, weight[None])[..., 0, 0]
        self.power = self._powers.sum(axis=-1)
        self.slow_power = self._powers[..., :slow]
        self.fast_power = self._powers[..., slow:].mean(axis=-1)

    def evidence(self) -> Evidence:
        moments = self._moments
        normals = self._normals
        fast = moments[:, :, self._slow :]
        noise = window(fast.swapaxes(2, 3) @ fast / fast.shape[2], 1 / 2)
        gain = _inverse(noise + _LEAST_ERROR**2 * normals @ normals) @ normals
        explained = (moments @ _inverse(normals) * moments).sum(axis=-1)
        left = np.maximum(self._powers - explained, 0) + 1e-20
        slowness = self._slowness(left)[..., None]
        pull = moments[:, :, : self._slow] @ gain / slowness
        by_chance = explained[..., self._slow :].mean(axis=-1, keepdims=True)
        precision = (normals @ gain)[:, :, None] / slowness[..., None]
        return Evidence(
            pull, precision, explained[..., : self._slow], left[..., : self._slow] + by_chance
        )

    def _slowness(self, left: np.ndarray) -> np.ndarray:
        """By how much slow blinking raises each slow mode's power, by what no shift explains."""
        own = left[..., : self._slow] / left[..., self._slow :].mean(axis=-1, keepdims=True)
        weight = self.structure[..., None] + 1e-20
        return np.asarray(
            np.maximum(own, window(own * weight, POOL) / window(weight, POOL)).clip(1)
        )


class Steps:
    """From each of `details` (runs, H, W) to the next.

    Unlike `Changes`, they hold however far a structure goes in all, but need a faster motion.
    """

    def __init__(self, details: np.ndarray, seen: np.ndarray) -> None:
        # So fast a motion shows in pixels of twice the side, at a quarter of the cost.
        seen = _halved(seen) == 1
        sums = []
        for before, after in pairwise(map(_halved, details)):
            images = np.stack([before - after, *_slopes((before + after) / 4)])
            sums.append(sums_by_cell(images, images * seen, CELL // 2))
        # (rows, columns, steps, 3, 3): the products of the change and the two slopes.
        self._sums = window(np.stack(sums, axis=2), POOL / 2).astype(float)

    def evidence(self) -> Evidence:
        """On one step that all the runs take."""
        whole = self._sums.sum(axis=2, keepdims=True)
        step, explained, left = _common_step(whole)
        normal = whole[..., 1:, 1:]
        misses = self._sums[..., 0, 1:] - product(self._sums[..., 1:, 1:], step)
        noise = (misses.swapaxes(2, 3) @ misses)[:, :, None]
        gain = normal @ _inverse(noise + _LEAST_ERROR**2 * normal @ normal)
        return Evidence(product(gain, whole[..., 0, 1:]), gain @ normal, explained, left)

    def dashes(self) -> np.ndarray:
        """The cells in which something takes three like steps in a row, as a driven vesicle does.

        Two dyes that take turns make one step, which explains a third of three.
        """
        sums = self._sums
        step, explained, left = _common_step(sums[:, :, 2:] + sums[:, :, 1:-1] + sums[:, :, :-2])
        left += 1e-9 * left.max()  # A movie without noise has only rounding errors in most places.
        is_long = (step**2).sum(axis=-1) > _LEAST_DASH**2
        return np.asarray((is_long & (explained > _DASHING * left)).any(axis=-1))


def _common_step(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The step, the power of the change that it explains, and that of the rest."""
    moment = sums[..., 0, 1:]
    step = product(_inverse(sums[..., 1:, 1:]), moment)
    explained = (step * moment).sum(axis=-1)
    return step, explained, sums[..., 0, 0] - explained + 1e-20


def window(cells: np.ndarray, sigma: float = 1) -> np.ndarray:
    """Over the first two axes."""
    return ndimage.gaussian_filter(cells, sigma, mode="constant", truncate=3, axes=(0, 1))


def product(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.asarray(matrices[..., 0] * vectors[..., :1] + matrices[..., 1] * vectors[..., 1:])


def inverse(matrices: np.ndarray) -> np.ndarray:
    """Of 2×2 ones, far faster than LAPACK."""
    adjugate = matrices[..., ::-1, ::-1].swapaxes(-1, -2) * [[1, -1], [-1, 1]]
    determinant = (matrices[..., 0, :] * adjugate[..., 0]).sum(axis=-1)
    return np.asarray(adjugate / determinant[..., None, None])


def _inverse(matrices: np.ndarray) -> np.ndarray:
    size = matrices[..., :1, :1] + matrices[..., 1:, 1:]
    return inverse(matrices + (_ROUNDER * size + 1e-30) * np.eye(2))


def _halved(image: np.ndarray) -> np.ndarray:
    image = np.pad(image.astype(np.float32, copy=False), [(0, size % 2) for size in image.shape])
    rows = image[::2] + image[1::2]
    return np.asarray((rows[:, ::2] + rows[:, 1::2]) / 4)


def _slopes(image: np.ndarray) -> np.ndarray:
    return np.stack([ndimage.correlate1d(image, SLOPE, axis) for axis in (0, 1)])


def _by_window(images: np.ndarray, probes: np.ndarray, sigma: float = 1) -> np.ndarray:
    return window(sums_by_cell(images, probes, CELL), sigma).astype(float)
