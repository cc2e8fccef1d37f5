"""The drift and the bleaching of a z stack, and how closely its planes can be fitted."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..optics.depth_fit import BlinkingPsf
from ..optics.patches import covering_squares, richest_patches
from ..volume.bleaching import Bleaching, likeliest
from ..volume.calibration import calibrated
from ..volume.drift import are_borne_out, refined_shifts
from ..volume.fit import LayerProblem
from ..volume.imaging import Spots
from ..volume.planes import Planes
from ..volume.tile import DepthModel, pose
from ..workers.pool import Workers

_PATCH = 18  # PSF widths a side
_STEPS = 20
_SPARSITY = 0.9  # over the rms of the misfit
# Over the stack, in PSF widths and of the light. An aberrated PSF can pass for less.
_CLEAR_DRIFT = 0.3
_CLEAR_FADING = 0.15


@dataclass(frozen=True, eq=False)
class Restoring:
    """What is undone: each plane's `shifts` in pixels, and the `bleaching`."""

    shifts: np.ndarray
    bleaching: Bleaching

    @property
    def gains(self) -> np.ndarray:
        return self.bleaching.gains


def find_restoring(
    planes: Planes,
    shifts: np.ndarray,
    bleachings: list[Bleaching],
    spots: Spots,
    blinking: BlinkingPsf,
    moves: bool,
    workers: Workers,
) -> tuple[Restoring, DepthModel]:
    """What to undo, and the fit's model. Unless the sample `moves`, `shifts` stand."""
    squares = covering_squares(planes.shape, round(_PATCH * spots.fwhm))
    (patch,) = richest_patches(planes.light, squares)
    raw = planes.within(*patch)
    if not raw.drawn.any():
        return Restoring(shifts, bleachings[0]), DepthModel(spots)
    alone = Workers() if workers.cluster else workers
    return workers.call(_on_a_patch, raw, shifts, bleachings, spots, blinking, moves, alone)


def _on_a_patch(
    raw: Planes,
    shifts: np.ndarray,
    bleachings: list[Bleaching],
    spots: Spots,
    blinking: BlinkingPsf,
    moves: bool,
    workers: Workers,
) -> tuple[Restoring, DepthModel]:
    def mapper(task: Callable[[Spots], np.ndarray], items: Iterable[Spots]) -> Iterator[np.ndarray]:
        listed = [*items]
        for done, result in enumerate(workers.map_here(task, listed)):
            workers.report("PSF in depth", done + 1, len(listed))
            yield result

    model = DepthModel(spots)
    bleaching = likeliest(bleachings, raw, shifts, model, _STEPS)
    gains = bleaching.gains

    def fitted_with(shifts: np.ndarray) -> tuple[LayerProblem, Spots]:
        problem = pose(raw.restored(shifts, gains), model).problem
        return problem, calibrated(problem, spots, blinking, mapper)

    # Coma moves a spot as it leaves the focus. A shift stands only if the PSF does not explain it.
    if moves and shifts.any() and not are_borne_out(raw, shifts, gains, model):
        shifts = 0 * shifts
    problem, found = fitted_with(shifts)
    depths = (spots.layers.foci - spots.layers.foci[0]) / spots.layers.axial_fwhm
    is_clear = np.linalg.norm(found.drift) * depths[-1] > _CLEAR_DRIFT * spots.fwhm
    better = refined_shifts(raw, shifts, gains, DepthModel(found)) if moves else None
    if moves and better is None and is_clear:  # The prior has held it back.
        better = shifts + np.outer(depths, found.drift)
    if better is not None:
        shifts = better
        problem, found = fitted_with(shifts)
    fit = problem.solve(found, 0.0, _STEPS)
    steady = problem.solve(replace(found, fading=0.0), problem.signal, _STEPS)
    if moves and shifts.any():
        shifts = shifts + np.outer(depths, found.drift)
        found = replace(found, drift=(0.0, 0.0))
    totals = raw.means.mean(axis=(1, 2), dtype=float)
    # Deep in a sample, the frame holds more of the light on one side of the focus.
    drawn = gains * steady.blurred.mean(axis=(1, 2))
    by_totals = -np.polyfit(depths, totals - drawn, 1)[0] / drawn.mean()
    fading = _agreed(found.fading, by_totals, _CLEAR_FADING / depths[-1])
    fading *= not bleaching.in_sweeps
    found = replace(found, fading=found.fading - fading)
    restoring = Restoring(shifts, bleaching.further(np.exp(-fading * depths)))
    # The worse the model fits, the more it must be kept from drawing faint copies.
    sparsity = _SPARSITY * float(fit.residual.std())
    return restoring, DepthModel(found, sparsity)


def _agreed(by_fit: float, by_totals: float, least: float) -> float:
    """The further fading, as between the planes, that both the fit and their total light show."""
    smaller = min(by_fit, by_totals, key=abs)
    return float(smaller) if by_fit * by_totals > 0 and abs(smaller) > least else 0.0
