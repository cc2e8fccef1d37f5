"""What the means of some runs of frames tell of a smooth motion, cell by cell.

A place that moves by δ changes by −δ·∇ȳ. So does one that blinks, by chance. Motion is slow, so the
changes are split into slow and fast modes in time, and the fast ones tell how large chance is.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..optics.smoothing import SLOPE
from .cells import motion_weights, sums_by_cell
from .warping import CELL

POOL = 3.0  # cells, over which weak evidence adds up
_LEAST_ERROR = 0.02  # pixels
_ROUNDER = 0.02  # of a matrix's trace, which is added along a line, where it tells nothing


@dataclass(frozen=True)
class Evidence:
    """On the shift a that each slow mode has in each cell: its χ² is aᵀ·precision·a − 2·aᵀ·pull.

    pull, precision : (rows, columns, modes, 2), and the same by 2. Each is of a `window`.
    """

    pull: np.ndarray
    precision: np.ndarray

    def beyond(self, amounts: np.ndarray) -> "Evidence":
        """On the whole shift, if these `amounts` had been removed."""
        return Evidence(self.pull + product(self.precision, amounts), self.precision)


class Changes:
    """Of `details` (runs, H, W) from their mean, in the orthonormal `modes` (runs, runs − 1).

    The first `slow` modes may be motion. Only the pixels that are `seen` count.

    structure : in each cell's window, the power of the mean.
    slow_power, fast_power : likewise, that of the change in each slow mode, and in a fast one.
    """

    def __init__(self, details: np.ndarray, modes: np.ndarray, slow: int, seen: np.ndarray) -> None:
        mean = details.mean(axis=0)
        # Bleaching and flicker scale a whole run.
        gains = np.tensordot(details, mean, 2) / (np.vdot(mean, mean) + 1e-30)
        changes = np.tensordot(
            (modes - np.outer(gains**0, gains @ modes) / len(gains)).T, details, 1
        )
        weight = seen * motion_weights(np.einsum("kyx,kyx->yx", changes[slow:], changes[slow:]))
        weight = (weight / (weight.max() or 1)).astype(np.float32)
        slopes = _slopes(mean)
        self._slow = slow
        self._moments = _by_window(changes, -slopes * weight)
        self._normals = _by_window(slopes, slopes * weight)
        self._powers = _by_window(np.square(changes, out=changes), weight[None])[..., 0]
        self.structure = _by_window(mean[None] ** 2, weight[None])[..., 0, 0]
        self.slow_power = self._powers[..., :slow]
        self.fast_power = self._powers[..., slow:].mean(axis=-1)

    def evidence(self) -> Evidence:
        moments = self._moments
        normals = self._normals
        fast = moments[:, :, self._slow :]
        noise = window(fast.swapaxes(2, 3) @ fast / fast.shape[2], 1 / 2)
        gain = _inverse(noise + _LEAST_ERROR**2 * normals @ normals) @ normals
        slowness = self._slowness()[..., None]
        pull = moments[:, :, : self._slow] @ gain / slowness
        return Evidence(pull, (normals @ gain)[:, :, None] / slowness[..., None])

    def _slowness(self) -> np.ndarray:
        """Slow blinking gives a slow mode so many times a fast one's power. No shift explains it."""
        explained = (self._moments @ _inverse(self._normals) * self._moments).sum(axis=-1)
        left = np.maximum(self._powers - explained, 0) + 1e-20
        own = left[..., : self._slow] / left[..., self._slow :].mean(axis=-1, keepdims=True)
        weight = self.structure[..., None] + 1e-20
        return np.asarray(
            np.maximum(own, window(own * weight, POOL) / window(weight, POOL)).clip(1)
        )


def steady_steps(details: np.ndarray, seen: np.ndarray) -> Evidence:
    """On one step that every run takes from the one before.

    Unlike `Changes`, it holds however far a structure goes in all, but it needs a faster motion.
    """
    moments = []
    normals = []
    for before, after in zip(details, details[1:], strict=False):
        slopes = _slopes((before + after) / 2)
        sums = _by_window(np.stack([before - after, *slopes]), slopes * seen, POOL / 2)
        moments.append(sums[:, :, 0])
        normals.append(sums[:, :, 1:])
    moment = np.sum(moments, axis=0)
    normal = np.sum(normals, axis=0)
    left = moments - product(np.array(normals), product(_inverse(normal), moment))
    noise = np.einsum("kyxa,kyxb->yxab", left, left)
    gain = _inverse(noise + _LEAST_ERROR**2 * normal @ normal) @ normal
    return Evidence(moment[:, :, None] @ gain, (normal @ gain)[:, :, None])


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


def _slopes(image: np.ndarray) -> np.ndarray:
    return np.stack([ndimage.correlate1d(image, SLOPE, axis) for axis in (0, 1)])


def _by_window(images: np.ndarray, probes: np.ndarray, sigma: float = 1) -> np.ndarray:
    return window(sums_by_cell(images, probes, CELL), sigma).astype(float)
