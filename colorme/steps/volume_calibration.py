"""The PSF in depth, the drift and the bleaching of a z stack."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..optics.depth import DepthPsf
from ..optics.patches import covering_squares, richest_patches
from ..volume.bleaching import Bleaching, likeliest
from ..volume.calibration import Calibration, calibrate_depth
from ..volume.drift import are_borne_out, refined_shifts
from ..volume.fit import LayerProblem
from ..volume.imaging import Spots
from ..volume.layers import Layers
from ..volume.planes import Planes
from ..volume.tile import DepthModel, pose, steps_for
from ..workers.pool import Workers

_PATCH = 18  # PSF widths a side
_STEPS = 20
_SPARSITY = 1.5  # over the rms of the misfit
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


def calibrate_stack(
    planes: Planes,
    shifts: np.ndarray,
    bleachings: list[Bleaching],
    psf: DepthPsf,
    layers: Layers,
    pixel_size: float,
    moves: bool,
    workers: Workers,
) -> tuple[Calibration, Restoring, DepthModel]:
    """The calibration, what to undo, and the fit's model. Unless it `moves`, `shifts` stand."""
    side = round(_PATCH * psf.fwhm / pixel_size)
    q = planes.upsample
    light = planes.pictures[:, q // 2 :: q, q // 2 :: q].sum(axis=0)
    (patch,) = richest_patches(light, covering_squares(planes.shape, side))
    raw = planes.within(*patch)
    if not raw.pictures.any():
        model = _plain(psf, layers, pixel_size)
        return Calibration(psf, {}, np.zeros(2), 0.0), Restoring(shifts, bleachings[0]), model
    alone = Workers() if workers.cluster else workers
    return workers.call(_calibrated, raw, shifts, bleachings, psf, layers, pixel_size, moves, alone)


def _plain(psf: DepthPsf, layers: Layers, pixel_size: float) -> DepthModel:
    return DepthModel(Spots.of(psf, layers, pixel_size), layers, psf.axial_fwhm)


def _calibrated(
    raw: Planes,
    shifts: np.ndarray,
    bleachings: list[Bleaching],
    psf: DepthPsf,
    layers: Layers,
    pixel_size: float,
    moves: bool,
    workers: Workers,
) -> tuple[Calibration, Restoring, DepthModel]:
    def mapper(
        task: Callable[[np.ndarray], np.ndarray], items: Iterable[np.ndarray]
    ) -> Iterator[np.ndarray]:
        listed = [*items]
        for done, result in enumerate(workers.map_here(task, listed)):
            workers.report("PSF in depth", done + 1, len(listed))
            yield result

    model = _plain(psf, layers, pixel_size)
    known = Restoring(shifts, likeliest(bleachings, raw, shifts, model, _STEPS))

    def calibrated_with(shifts: np.ndarray) -> tuple[LayerProblem, Calibration]:
        problem = pose(raw.restored(shifts, known.gains), model).problem
        return problem, calibrate_depth(problem, psf, pixel_size, mapper)

    shifts = 0 * known.shifts if moves else known.shifts
    problem, found = calibrated_with(shifts)
    if moves and known.shifts.any():
        # Coma moves a spot as it leaves the focus. A shift stands only if no PSF explains it.
        rivals = model, _plain(found.psf, layers, pixel_size)
        if all(are_borne_out(raw, known.shifts, known.gains, one) for one in rivals):
            shifts = known.shifts
            problem, found = calibrated_with(shifts)
    fitted = replace(model, spots=found.spots(layers, pixel_size))
    if moves and (better := refined_shifts(raw, shifts, known.gains, fitted)) is not None:
        shifts = better
        problem, found = calibrated_with(shifts)
    fit = problem.solve(found.spots(layers, pixel_size), 0.0, _STEPS)
    depths = layers.foci * layers.step
    is_clear = np.linalg.norm(found.drift) * np.ptp(depths) > _CLEAR_DRIFT * model.spots.fwhm
    if moves and (is_clear or shifts.any()):
        shifts = shifts + np.outer(depths - depths[0], found.drift)
        found = replace(found, drift=np.zeros(2))
    totals = raw.means.mean(axis=(1, 2), dtype=float)
    light = float(fit.blurred.mean())
    by_totals = -np.polyfit(depths, totals / light - known.gains, 1)[0] / known.gains.mean()
    fading = _agreed(found.fading, by_totals, _CLEAR_FADING / np.ptp(depths))
    fading *= not known.bleaching.in_sweeps
    found = replace(found, fading=found.fading - fading)
    restoring = Restoring(shifts, known.bleaching.further(np.exp(-fading * depths)))
    # The worse the model fits, the more it must be kept from drawing faint copies.
    sparsity = _SPARSITY * float(fit.residual.std())
    spots = found.spots(layers, pixel_size)
    return (
        found,
        restoring,
        replace(model, spots=spots, sparsity=sparsity, steps=steps_for(problem)),
    )


def _agreed(by_fit: float, by_totals: float, least: float) -> float:
    """The further fading, as between the planes, that both the fit and their total light show."""
    smaller = min(by_fit, by_totals, key=abs)
    return float(smaller) if by_fit * by_totals > 0 and abs(smaller) > least else 0.0
