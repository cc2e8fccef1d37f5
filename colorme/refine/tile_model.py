"""The forward model on one tile: Σ = Ψ diag(r) Ψᵀ + defocused variance + noise.

Its inverse is taken by Vecchia's approximation.
"""

import numpy as np

from .._core.vecchia import LAGS, SIZE, STENCIL, likelihood_gradient
from ..optics.forward import Component
from ..optics.optics import Optics
from ..optics.phases import zeros
from .padded_grid import PaddedGrid

MASKED_NOISE = 10**6  # the noise of a pixel without data, where the largest variance is 1
Midpoints = tuple[np.ndarray, ...]


class TileModel:
    """The `components`, in order of depth, on one padded grid. Lags are known up to `reach`.

    Its methods take `midpoints`: each component's variance after its `midpoint` filter.
    """

    def __init__(
        self, grid: PaddedGrid, optics: Optics, components: tuple[Component, ...], reach: int
    ) -> None:
        self.grid = grid
        self.optics = optics
        self.psf_sigma = optics.psf_sigma
        self.components = components
        # With few lags stored, the stencil loses the neighbours that would need more.
        dropped = [MASKED_NOISE * (dx > reach // 2 or -dx > (reach + 1) // 2) for _, dx in STENCIL]
        table = np.concatenate([*(one.falloff for one in self.components), dropped])
        self._table = table.astype(np.float32)
        self._masked_noise = MASKED_NOISE * (1 - grid.has_data)
        height, width = grid.shape
        self._no_sample = np.zeros((height, len(LAGS), width), np.float32)
        self._no_filters = zeros(1, SIZE + 1, width)
        self._gradients = (
            *(zeros(2 * height, 2, width) for _ in self.components),
            zeros(height, width),
        )

    @property
    def in_focus(self) -> Component:
        return self.components[0]

    @property
    def defocused(self) -> Component:
        return self.components[1]

    def new_filters(self) -> np.ndarray:
        return zeros(self.grid.shape[0], SIZE + 1, self.grid.shape[1])

    def variance(self, midpoints: Midpoints) -> np.ndarray:
        """Each pixel's own, without noise."""
        pairs = zip(self.components, midpoints, strict=True)
        return np.add.reduce([float(one.falloff[0]) * image[::2, 0] for one, image in pairs])

    def condition(
        self,
        midpoints: Midpoints,
        noise: np.ndarray,
        filters: np.ndarray | None = None,
        sample: np.ndarray | None = None,
    ) -> tuple[np.ndarray, ...]:
        """Write any `filters` that whiten Σ, and give the gradients of log det Σ + tr(Σ⁻¹·sample).

        They are by each of the midpoints and by the noise, in arrays that the next call reuses.
        """
        filters = self._no_filters if filters is None else filters
        sample = self._no_sample if sample is None else sample
        noise = (noise + self._masked_noise).astype(np.float32, copy=False)
        rows = self.grid.rows
        likelihood_gradient(midpoints, self._table, noise, sample, rows, self._gradients, filters)
        return self._gradients
