"""A PSF that varies over the frame, as a lens's coma and a tilted sample's focus do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .bands import even_slices
from .patches import Patch, covering_squares, richest_patches
from .psf import Psf

_MOST = 4  # places on each axis


@dataclass(frozen=True, eq=False)
class Field:
    """The `psfs` that were fitted on these `patches`, one in each cell of a grid over the frame."""

    patches: Sequence[Patch]
    psfs: Sequence[Psf]

    def at(self, place: Patch) -> Psf:
        """At the middle of this part of the frame. Each parameter is a smooth weighted mean."""
        middles = np.array([_middle(one) for one in self.patches])
        distances = np.linalg.norm(middles - _middle(place), axis=1)
        # Shepard's weights: each patch keeps its own PSF, and distant ones hardly count.
        weights = (distances**2 + 1) ** -2.0
        values = [[*one.parameters.values()] for one in self.psfs]
        first = self.psfs[0]
        return first.having(
            dict(zip(first.parameters, np.average(values, 0, weights), strict=True))
        )


def field_patches(mean: np.ndarray, side: int) -> list[Patch]:
    """The richest square in each cell. Those of a frame of few cells cover it."""
    rows, columns = (even_slices(size, min(-(-size // side), _MOST)) for size in mean.shape)
    patches = []
    for down in rows:
        for across in columns:
            cell = mean[down, across]
            ((own_rows, own_columns),) = richest_patches(cell, covering_squares(cell.shape, side))
            patches.append((_within(down, own_rows), _within(across, own_columns)))
    return patches


def _within(outer: slice, inner: slice) -> slice:
    return slice(outer.start + inner.start, min(outer.start + inner.stop, outer.stop))


def _middle(patch: Patch) -> np.ndarray:
    return np.array([(span.start + span.stop) / 2 for span in patch])
