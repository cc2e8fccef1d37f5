"""From the two steps' outcomes to a result, in the user's units and without the margin."""

from dataclasses import asdict, replace

import numpy as np
from scipy import ndimage

from .. import __version__
from ..diagnostics import Diagnostic, judgement, reasons_among
from ..estimates import Estimates
from ..intensity.fit import IntensityFit
from ..optics.calibration import pixel_size_of
from ..optics.tiles import trim
from ..quality.estimating import bleaching_estimates, estimates_of
from ..quality.findings import MovieFindings
from ..quality.motion_checks import motion_estimate
from ..quality.reconstruction import Reconstruction
from ..quality.trust import assess
from ..result import Result
from ..support.fit import SupportFit
from .align import alignment_estimate
from .job import CalibratedMovie

_ROWS = 32  # that are moved at once


def inner_variance(data: CalibratedMovie, found: SupportFit, in_place: bool = False) -> np.ndarray:
    """r within the frame, but not in a wide mask or a drift's strip, where stray light piles up."""
    q = data.settings.upsample
    unit = data.settings.gain**2 * data.sums.log.averaged
    if data.settings.variant.models_wings:  # Step 1 finds the variance of the core's light.
        unit /= (1 + found.fit.wing_flux) ** 2
    variance = found.variance if in_place else found.variance.copy()
    variance = _trim_in_place(variance, found.margin * q, unit)
    if not data.usable.all():
        masked = ndimage.binary_opening(~data.usable, np.ones((3, 3)))
        masked |= ~data.sums.seen_throughout()
        variance *= ~masked.repeat(q, 0).repeat(q, 1)
    return variance


def assemble(
    data: CalibratedMovie,
    movie: MovieFindings,
    found: SupportFit,
    fitted: IntensityFit,
    in_place: bool,
) -> Result:
    """The result takes over the memory of `fitted` and, if `in_place`, that of `found`."""
    sums = data.sums
    job = data.job
    settings = job.settings
    source = sums.log.source
    variance = inner_variance(data, found, in_place)
    support = variance > 0
    intensity = _trim_in_place(fitted.intensity, found.margin * settings.upsample, settings.gain)
    if not data.usable.all():
        intensity *= support

    run = Reconstruction(
        sums=sums,
        usable=data.usable,
        optics=data.optics,
        measured=data.measured,
        fitted=data.fitted,
        field=data.field,
        settings=settings,
        support_fit=found,
        intensity_fit=fitted,
        support_fraction=float(np.count_nonzero(support) / support.size),
        pixel_maps=tuple(one.name for one in job.maps),
    )
    alignment = alignment_estimate(job.alignment, source, sums.mean.shape, data.optics.pixel_size)
    assessment = assess(run, movie, job.given, alignment)
    estimates: Estimates = {
        "resolution": assessment.resolution,
        "total_intensity": float(intensity.sum(dtype=float)),
        "pixel_size_origin": pixel_size_of(job.given, source)[1],
        "fwhm_origin": data.fwhm_origin,
        "pixel_maps": [*run.pixel_maps],
        "drift": movie.drift,
        "motion": motion_estimate(movie, sums, data.optics),
    }
    estimates |= estimates_of(run, job.given.of_channel(source).na or source.get("na"))
    estimates |= bleaching_estimates(movie.bleaching, estimates["total_intensity"])
    if alignment:
        estimates["alignment"] = alignment

    def photons(counts: np.ndarray) -> np.ndarray:
        return (counts / settings.gain).astype(np.float32)

    result = Result(
        intensity=intensity,
        support=support,
        variance=variance,
        background=photons(fitted.background - settings.offset),
        mean=photons(sums.mean - settings.offset),
        residual=photons((sums.mean - fitted.background - fitted.blurred) * data.usable),
        noise_variance=float(np.median(found.noise)) / settings.gain**2,
        pixel_size=data.optics.pixel_size,
        fwhm=data.optics.width,
        settings={"preset": job.preset, **asdict(settings)},
        source=source,
        estimates=estimates,
        warnings=[],
        points=_points(found, support, intensity),
        version=__version__,
        _psf=run.psf,
        _emitters_variance=found.refinement.emitters_variance if found.refinement else None,
    )
    return diagnosed(result, assessment.diagnostics)


def diagnosed(result: Result, diagnostics: list[Diagnostic]) -> Result:
    """With these for its warnings, and the verdict that they give."""
    judged = judgement(diagnostics)
    return replace(
        result,
        estimates=judged | result.estimates | judged,  # The verdict leads a stored result.
        warnings=[one.text for one in diagnostics],
        _reason_titles=tuple(one.title for one in reasons_among(diagnostics)),
        _diagnostics=tuple(diagnostics),
    )


def _points(found: SupportFit, support: np.ndarray, intensity: np.ndarray) -> np.ndarray | None:
    """(N, 3) of x, y and intensity, if the support's pixels were merged."""
    if found.centroids is None:
        return None
    q = found.chosen.upsample
    rows, columns = np.nonzero(support)
    offsets = trim(found.centroids, found.margin * q)[rows, columns]
    fine_pixel_size = found.model.pixel_size / q
    x = (columns + offsets.imag) * fine_pixel_size
    y = (rows + offsets.real) * fine_pixel_size
    return np.stack([x, y, intensity[rows, columns]], axis=1)


def _trim_in_place(image: np.ndarray, border: int, unit: float) -> np.ndarray:
    """Without its border and over `unit`. Fine images take most of a run's memory, so no copy."""
    inner = trim(image, border)
    out = image.reshape(-1)[: inner.size].reshape(inner.shape)
    for top in range(0, len(out), _ROWS):
        out[top : top + _ROWS] = inner[top : top + _ROWS] / np.float32(unit)
    return out
