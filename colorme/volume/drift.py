"""Jumps and fast drift between the planes. `calibration.py` finds what is slow and steady.

A filament that rises seems to move from one plane to the next, and so does an aberrated spot. So
small shifts are not believed.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..motion.drift import between, thumbnail
from ..spooling import each_image
from .planes import Planes
from .tile import DepthModel, pose

_CLEAR_STEP = 0.3  # PSF widths
_CLEAR_TOTAL = 1.0  # PSF widths
_CLEAR_GAIN = 0.08  # of the misfit, that moving the planes must remove
_ROUNDS = 4
_STEPS = 20  # of the fit in each round


def pairwise_shifts(means: np.ndarray, fwhm: float) -> np.ndarray:
    """Each plane's from the first, in pixels, by comparing it with its neighbour."""
    steps = np.zeros((len(means), 2))
    is_jump = np.zeros(len(means), bool)
    for n, pair in enumerate(pairwise(map(thumbnail, each_image(means))), 1):
        if path := between([*pair]):
            steps[n] = path.shifts[-1]
            is_jump[n] = path.significant and np.linalg.norm(steps[n]) > _CLEAR_STEP * fwhm
    steady = np.median(steps[1:], axis=0)
    is_fast = np.linalg.norm(steady) * (len(means) - 1) > _CLEAR_TOTAL * fwhm
    steps[~is_jump] = steady * is_fast
    return np.cumsum(steps, axis=0) - steps[0]


def are_borne_out(planes: Planes, shifts: np.ndarray, gains: np.ndarray, model: DepthModel) -> bool:
    """Whether the volume fits the planes clearly better with these shifts than as a still one."""
    weights = planes.restored(shifts, gains).weights

    def misfit(tried: np.ndarray) -> float:
        moved = replace(planes.restored(tried, gains), weights=weights)
        fit = pose(moved, model).problem.solve(model.spots, 0.0, _STEPS)
        return float(np.sum(fit.residual**2))

    # Interpolation smooths, which lowers the misfit even if all planes are moved alike.
    alike = np.broadcast_to(np.median(shifts, axis=0), shifts.shape)
    still = misfit(0 * shifts)
    if alike.any():
        still = min(still, misfit(alike))
    return misfit(shifts) < (1 - _CLEAR_GAIN) * still


def refined_shifts(
    planes: Planes, shifts: np.ndarray, gains: np.ndarray, model: DepthModel
) -> np.ndarray | None:
    """With each plane's further shift from what the volume shows there. None if none is clear."""
    for done in range(_ROUNDS):
        problem = pose(planes.restored(shifts, gains), model).problem
        blurred = problem.solve(model.spots, problem.signal, _STEPS).blurred
        whitened = problem.misfit.whitened
        residual = whitened(problem.means - blurred)
        slopes = np.stack([whitened(slope) for slope in np.gradient(blurred, axis=(1, 2))], axis=1)
        curvatures = np.einsum("payx,pbyx->pab", slopes, slopes, dtype=float)
        # A plane that shows nothing, or a filament along itself, stays where it is.
        curvatures += np.eye(2) * 0.05 * np.trace(curvatures.mean(axis=0))
        pulls = np.einsum("payx,pyx->pa", slopes, residual, dtype=float)
        further = -np.linalg.solve(curvatures, pulls[..., None])[..., 0]
        explained = -np.sum(further * pulls) / np.sum(residual**2, dtype=float)
        if not done and explained < _CLEAR_GAIN:
            return None
        shifts = shifts + further - further[0]
    return shifts
