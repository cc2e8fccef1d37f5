"""The pixel size and the PSF, from what the user states and what the movie shows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..covariance.mask import bounds_of, inpainted, usable_pixels
from ..covariance.row_offset import unscanned
from ..covariance.saturation import clipped_pixels
from ..covariance.sums import Sums
from ..optics.calibration import bead_optics, final_optics, model_optics, stated_optics
from ..optics.core_width import LagSums, measure_core
from ..optics.focus import width_spread
from ..optics.lags import Lags
from ..optics.psf import Optics
from ..optics.shape import fit_shape
from ..optics.tiles import tile_side
from ..optics.width import MeasuredWidth, measure_width
from ..refine.initial_estimates import blinks
from ..support.sparse import lags_needed
from ..workers.pool import Workers
from .job import CalibratedMovie, Job, motion_bias

_CENTRAL_SIDE = 192  # pixels a side

# It takes the lags, and the width of the one Gaussian that fits them best.
PsfFitter = Callable[[Sums, Job, Lags, MeasuredWidth | None], CalibratedMovie]


def calibrate(sums: Sums, job: Job, workers: Workers, fit_psf: PsfFitter) -> CalibratedMovie:
    job = replace(
        job, settings=replace(job.settings, tile=tile_side(sums.mean.shape, job.settings))
    )
    stated = stated_optics(job.given, sums.log.source)
    # A given width sets the lags, so the result does not depend on how many more were kept.
    max_lag = min(sums.max_lag, lags_needed(stated[0], job.settings)) if stated else sums.max_lag
    lags = sums.in_bands(max_lag, workers.map_here)
    data = fit_psf(sums, job, lags, measure_width(lags, sums.log.degrees_of_freedom))
    jitter = min(sums.log.typical_faults()[0], 0.5 * data.model.psf_sigma)
    return replace(data, model=replace(data.model, jitter=jitter))


def fit_gaussian_psf(
    sums: Sums, job: Job, lags: Lags, overall: MeasuredWidth | None
) -> CalibratedMovie:
    """The published model's PSF."""
    optics, origin = final_optics(job.given, sums.log.source, overall)
    return CalibratedMovie(sums, sums.seen_throughout(), job, optics, optics, origin, overall)


def fit_lens_psf(
    sums: Sums, job: Job, lags: Lags, overall: MeasuredWidth | None
) -> CalibratedMovie:
    """With the PSF's shape as well as its width."""
    source = sums.log.source
    shared = sums.products_within(1)[:, 0, 2] / sums.log.degrees_of_freedom
    clipped = clipped_pixels(sums)
    ends = unscanned(sums.mean.shape, sums.log.row_offset) | ~sums.seen_throughout()
    usable = usable_pixels(sums.mean, sums.variance(), shared, clipped | ends) & ~ends
    linear = usable & ~clipped
    blinking = None
    measured = None
    if overall and _blinks(sums, linear, Optics(1.0, overall.fwhm).psf_sigma):
        lag_sums = LagSums.of(lags, linear, sums.independent_frames)
        measured = measure_core(lag_sums, overall)
        spread = width_spread(lags, sums.independent_frames, Optics(1.0, measured.fwhm).psf_sigma)
        measured = replace(measured, spread=spread)
        if any(lag_sums.powers):  # Masked pixels may leave no pair.
            blinking = lag_sums, measured

    bead = bead_optics(job.given, source)
    optics, origin = bead or final_optics(job.given, source, measured)
    is_stated = measured is None or stated_optics(job.given, source) is not None
    shape = fit_shape(
        inpainted(sums.mean, usable)[bounds_of(usable)],
        (optics.lens.rows, optics.lens.columns) if is_stated or not blinking else None,
        blinking,
        optics.diffraction if bead else job.diffraction,
    )
    if measured:
        rows, columns = (shape.widening * width for width in measured.fwhm)
        measured = replace(measured, fwhm=(rows, columns))
    if not is_stated:
        optics, origin = final_optics(job.given, source, measured)
    optics = replace(optics, diffraction=shape.diffraction)
    model = model_optics(optics, shape.scale, measured, motion_bias(sums, optics))
    return CalibratedMovie(sums, usable, job, optics, model, origin, measured)


def _blinks(sums: Sums, usable: np.ndarray, psf_sigma: float) -> bool:
    """The middle of a large frame mostly settles it."""
    starts = (max(size - _CENTRAL_SIDE, 0) // 2 for size in usable.shape)
    middle = tuple(slice(at, at + _CENTRAL_SIDE) for at in starts)
    whole = (slice(None), slice(None))
    regions = [middle, whole] if usable.size > 2 * _CENTRAL_SIDE**2 else [whole]

    def blinks_in(region: tuple[slice, ...]) -> bool:
        mean = inpainted(sums.mean[region], usable[region])
        lags = sums.lags(1, *region)
        return blinks(mean, lags, usable[region], sums.log.degrees_of_freedom, psf_sigma)

    return any(blinks_in(region) for region in regions if usable[region].any())
