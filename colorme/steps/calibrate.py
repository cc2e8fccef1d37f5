"""The pixel size and the PSF, from what the user states and what the movie shows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np

from ..covariance.saturation import clipped_pixels
from ..covariance.sums import Sums
from ..noise.mask import bounds_of, inpainted, usable_pixels
from ..optics.bands import Mapper
from ..optics.calibration import MEASURED, expected_psf, final_optics, stated_optics
from ..optics.cross_spectra import CrossSpectra, Layout
from ..optics.field import Field, field_patches
from ..optics.focus import width_spread
from ..optics.lags import Lags
from ..optics.optics import Optics
from ..optics.patches import Patch
from ..optics.psf_fit import fit_psf, local_psf
from ..optics.tiles import tile_side
from ..optics.width import MeasuredWidth, measure_width
from ..refine.initial_estimates import blinks
from ..support.sparse import lags_needed
from ..workers.pool import Workers
from .job import CalibratedMovie, Job

_CENTRAL_SIDE = 192  # pixels a side
_HAZY = 1.6  # times the PSF's width
_VAGUER = 1.5  # times the error of that width
_FEW_PATTERNS = 4  # of moving bands. What more of them leave would pass for a narrow PSF.
_PATCH = 40  # PSF widths a side, on which it is fitted

# It takes the lags, and the width of the one Gaussian that fits them best.
PsfFitter = Callable[[Sums, Job, Lags, MeasuredWidth | None], CalibratedMovie]


def calibrate(sums: Sums, job: Job, workers: Workers, fitter: PsfFitter) -> CalibratedMovie:
    job = replace(
        job, settings=replace(job.settings, tile=tile_side(sums.mean.shape, job.settings))
    )
    stated = stated_optics(job.given, sums.log.source)
    # A given width sets the lags, so the result does not depend on how many more were kept.
    max_lag = min(sums.max_lag, lags_needed(stated[0], job.settings)) if stated else sums.max_lag
    lags = sums.in_bands(max_lag, workers.map_here)
    data = fitter(sums, job, lags, measure_width(lags, sums.log.degrees_of_freedom))
    jitter = min(sums.log.typical_vibration(), 0.5 * data.model.psf_sigma)
    return replace(data, model=replace(data.model, jitter=jitter))


def fit_gaussian_psf(
    sums: Sums, job: Job, lags: Lags, overall: MeasuredWidth | None
) -> CalibratedMovie:
    """The published model's PSF."""
    optics, origin = final_optics(job.given, sums.log.source, overall)
    usable = sums.seen_throughout()
    return CalibratedMovie(sums, usable, job, optics, optics, origin, overall, lags.reach)


def fit_lens_psf(
    sums: Sums, job: Job, lags: Lags, overall: MeasuredWidth | None
) -> CalibratedMovie:
    """With the PSF's whole shape, over the whole frame."""
    source = sums.log.source
    usable, linear = usable_and_linear(sums)
    rough = Optics(
        1.0, overall.fwhm if overall else final_optics(job.given, source, None)[0].pixel_fwhm
    )
    blinks = shows_blinking(sums, linear, rough.psf_sigma)
    overall = overall if blinks else None
    expected, optics, origin = expected_psf(job.given, source, overall)
    parts = []
    width = min(*rough.fwhm, *expected.psf.fwhm)
    is_banded = sums.log.typical_shared_light()[0] > _FEW_PATTERNS
    if blinks and not (is_banded and expected.is_stated):
        layout = Layout(width, lags.reach, not sums.log.row_offset)
        parts = _cross_spectra(sums, linear, layout, lags.mapper)
    spectra = reduce(add, (one for _, one in parts)) if parts else None
    mean = inpainted(sums.mean, usable)[bounds_of(usable)]
    # Clipping adds detail that no lens passes, and so hides the cutoff. So does a warp.
    shows_cutoff = (linear == usable).all() and sums.log.seen is None
    fitted = fit_psf(expected, spectra, mean if shows_cutoff else None)
    if overall and fitted.error and fitted.shown and _HAZY * max(fitted.shown.fwhm) < width:
        # The rough width was that of a haze, and the spectra left the finest detail out.
        finer = fit_lens_psf(sums, job, lags, replace(overall, fwhm=fitted.shown.fwhm))
        # If they then tell far less, it was no haze: the whole sample is far out of focus.
        if finer.fitted and finer.fitted.error < _VAGUER * fitted.error:
            return finer

    psf = fitted.psf
    field = None
    if len(parts) > 1 and expected.freedom and fitted.shown:
        patches, each = zip(*parts, strict=True)
        psfs = [*lags.mapper(partial(local_psf, fitted), each)]
        if any(one != psf for one in psfs):
            field = Field(patches, psfs)
    model = Optics.of(psf, optics.pixel_size)
    measured = None
    if spectra and (shown := fitted.shown):
        model = replace(model, fluctuation=spectra.fluctuation)
        if overall:
            spread = width_spread(lags, sums.independent_frames, model.psf_sigma)
            widening = max(max(shown.fwhm) / min(shown.width), 1)
            measured = MeasuredWidth(
                shown.fwhm, fitted.error, overall.long_lag_widening, spread, widening
            )
        if origin == MEASURED:
            optics = Optics.of(shown, optics.pixel_size)
    optics = replace(optics, psf=psf)
    return CalibratedMovie(
        sums, usable, job, optics, model, origin, measured, lags.reach, fitted, field
    )


def usable_and_linear(sums: Sums) -> tuple[np.ndarray, np.ndarray]:
    """The pixels that show the sample, and those of them that neither saturate nor move away."""
    shared = sums.products_within(1)[:, 0, 2] / sums.log.degrees_of_freedom
    clipped = clipped_pixels(sums)
    ends = ~sums.filmed_throughout()
    usable = usable_pixels(sums.mean, sums.variance(), shared, clipped | ends) & ~ends
    return usable, usable & ~clipped & ~sums.not_followed() & ~sums.movers()


def _cross_spectra(
    sums: Sums, usable: np.ndarray, layout: Layout, mapper: Mapper
) -> list[tuple[Patch, CrossSpectra]]:
    """Of each patch that holds any usable pair."""

    def on(patch: Patch) -> CrossSpectra:
        lags = sums.lags(layout.reach, *patch)
        frames = sums.independent_frames, sums.log.degrees_of_freedom
        return CrossSpectra.of(layout, lags, sums.mean[patch], usable[patch], *frames)

    side = round(_PATCH * layout.width)
    patches = [one for one in field_patches(sums.mean * usable, side) if usable[one].any()]
    pairs = zip(patches, mapper(on, patches), strict=True)
    return [(patch, one) for patch, one in pairs if one.sums.any() and one.powers[0, 0]]


def shows_blinking(sums: Sums, usable: np.ndarray, psf_sigma: float) -> bool:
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
