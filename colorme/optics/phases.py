"""Blurs and resampling between the camera's, the half-pixel and the fine grid.

Images are float32 and held by phase, as `_core/resample.py` describes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, Protocol

import numpy as np

from .._core.banded import gather
from .._core.resample import Taps, resample
from .._core.roughness import PHASES
from .._core.simd import MAX_LANES, aligned_zeros
from .gaussian import gaussian_profile

# Where a grid's samples lie in a pixel, from its centre.
Grid = tuple[float, ...]
CAMERA: Grid = (0.0,)
HALF: Grid = (0.0, 0.5)
FINE: Grid = tuple((n + 0.5) / PHASES - 0.5 for n in range(PHASES))
_TAIL = 4.0  # sigmas; a whitening filter magnifies what is cut off
_NEGLIGIBLE = 0.02  # of the first singular value


def zeros(*shape: int) -> np.ndarray:
    return aligned_zeros(math.prod(shape)).reshape(shape)


def _empty(*shape: int) -> np.ndarray:
    """Aligned as `zeros` is."""
    memory = np.empty(math.prod(shape) + MAX_LANES, np.float32)
    skip = -memory.__array_interface__["data"][0] // 4 % MAX_LANES
    return memory[skip : skip - MAX_LANES].reshape(shape)


class Filter(Protocol):
    """A linear map from an image on one grid to an image on another."""

    @property
    def adjoint(self) -> "Filter": ...

    def __call__(self, image: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Blur:
    """Weighs each sample of `source` by a Gaussian density of `variance` (rows, columns).

    The adjoint swaps the grids.
    """

    source: Grid
    target: Grid
    variance: tuple[float, float]
    scale: float = 1.0
    tail: float = _TAIL

    @cached_property
    def adjoint(self) -> "Blur":
        return replace(self, source=self.target, target=self.source)

    @cached_property
    def _filters(self) -> tuple[Taps, Taps]:
        return _gaussian_taps(self)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return _resampled(image, self.source, self.target, self._filters)


@dataclass(frozen=True, eq=False)
class TabulatedFilter:
    """A sum of separable `terms`, on the camera's or the half-pixel grid.

    Each term holds the spread of a sample down the rows and across the columns, every half pixel.
    The adjoint swaps the grids.
    """

    source: Grid
    target: Grid
    terms: tuple[tuple[np.ndarray, np.ndarray], ...]

    @classmethod
    def of(cls, target: Grid, table: np.ndarray, least: float | None = None) -> "TabulatedFilter":
        """From the half-pixel grid, by the `table`'s singular values that are over the `least`."""
        left, values, right = np.linalg.svd(table)
        count = np.count_nonzero(values > (least or _NEGLIGIBLE * values[0]))
        return cls(HALF, target, tuple((values[n] * left[:, n], right[n]) for n in range(count)))

    @property
    def table(self) -> np.ndarray:
        return np.sum([np.outer(*term) for term in self.terms], axis=0)

    @cached_property
    def adjoint(self) -> "TabulatedFilter":
        mirrored = tuple((down[::-1], across[::-1]) for down, across in self.terms)
        return TabulatedFilter(self.target, self.source, mirrored)

    @cached_property
    def _filters(self) -> tuple[Taps, Taps]:
        down, across = zip(*self.terms, strict=True)
        return self._taps(down), self._taps(across)

    def _taps(self, terms: tuple[np.ndarray, ...]) -> Taps:
        middle = len(terms[0]) // 2
        places = (np.arange(len(terms[0])) - middle) / 2
        profiles: list[Any] = [partial(np.interp, xp=places, fp=one[::-1]) for one in terms]
        return _taps(self.source, self.target, middle / 2, profiles)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return _resampled(image, self.source, self.target, self._filters)


def _resampled(
    image: np.ndarray, source: Grid, target: Grid, filters: tuple[Taps, Taps]
) -> np.ndarray:
    """Camera images are (H, W), and the others (p·H, p, W)."""
    image = np.ascontiguousarray(image, np.float32)
    width = image.shape[-1]
    phases = len(target)
    rows = len(image) // len(source) * phases
    out = _empty(rows, phases, width) if phases > 1 else _empty(rows, width)
    resample(image.reshape(len(image), -1, width), *filters, out.reshape(rows, -1, width))
    return out


def by_phase(fine: np.ndarray) -> np.ndarray:
    out = zeros(len(fine), PHASES, fine.shape[1] // PHASES)
    out[:] = fine.reshape(len(fine), -1, PHASES).swapaxes(1, 2)
    return out


def interleaved(phased: np.ndarray) -> np.ndarray:
    return phased.swapaxes(1, 2).reshape(len(phased), -1)


@lru_cache(maxsize=256)
def _gaussian_taps(blur: Blur) -> tuple[Taps, Taps]:
    def along(variance: float, scale: float) -> Taps:
        def weight(at: np.ndarray) -> np.ndarray:
            return scale * gaussian_profile(at, variance)

        return _taps(blur.source, blur.target, blur.tail * math.sqrt(variance), [weight])

    return along(blur.variance[0], blur.scale), along(blur.variance[1], 1.0)


def _taps(
    source: Grid, target: Grid, reach: float, terms: Sequence[Callable[[np.ndarray], np.ndarray]]
) -> Taps:
    """Of one axis. Each term weighs distances in pixels, and counts as zero beyond `reach`."""
    step = 1 / len(source)
    targets = target if len(target) > 1 else (*target, target[0] + 1)
    centres = np.reshape(targets, (-1, 1, 2)) - source[0]
    first = np.ceil((centres[..., :1] - reach) / step).astype(np.intp)
    count = (np.floor((centres[..., 1:] + reach) / step) - first).max() + 1
    distance = (first + np.arange(count)[:, None]) * step - centres
    weights = [weight(distance) * (abs(distance) <= reach) for weight in terms]
    return first.ravel(), np.stack(weights, axis=1).astype(np.float32)


def regrid(image: np.ndarray, old: int, new: int) -> np.ndarray:
    """Share each sample out among the samples of another grid. Inside, the sum is kept."""
    if old == new:
        return image
    for _ in range(2):
        edges = np.arange(len(image) // old * new + 1) * old / new
        first = np.floor(edges[:-1]).astype(np.intp) - 1
        offsets = first[:, None] + np.arange(-(-old // new) + 3) + 0.5
        below, above = (
            _spread(edge[:, None] - offsets, new > old) for edge in (edges[:-1], edges[1:])
        )
        out = np.zeros((len(first), image.shape[1]), np.float32)
        padded = np.pad(image.astype(np.float32, copy=False), ((1, 1), (0, 0)), "edge")
        gather(first + 1, (above - below).astype(np.float32), np.ascontiguousarray(padded), out)
        image = out.T
    return image


def _spread(offset: np.ndarray, smooth: bool) -> np.ndarray:
    """The share of a sample that lies below `offset`: of a box, or for a finer grid of a tent."""
    if not smooth:
        return np.clip(offset + 0.5, 0, 1)
    offset = np.clip(offset, -1, 1)
    return 0.5 + offset - offset * abs(offset) / 2
