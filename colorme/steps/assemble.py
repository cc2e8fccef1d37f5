"""From the two steps' outcomes to a result, in the user's units and without the margin."""

from dataclasses import asdict, replace

import numpy as np
from scipy import ndimage

from .. import __version__
from ..intensity.fit import IntensityFit
from ..optics.calibration import pair_doubts, pixel_size_of
from ..optics.tiles import trim
from ..quality.section import section_thickness
from ..quality.trust import Findings, assess
from ..result import Result
from ..support.fit import SupportFit
from .job import Calibrated

_ROWS = 32  # that are moved at once


def inner_variance(data: Calibrated, found: SupportFit, spent: bool = False) -> np.ndarray:
    """r within the frame. A wide mask is a margin too, where light from beyond piles up."""
    q, unit = data.settings.upsample, data.settings.gain**2 * data.sums.log.averaged
    if data.settings.refined:  # Step 1 finds the variance of the light in the PSF's core.
        unit /= (1 + found.fit.wing_flux) ** 2
    variance = _trimmed(found.variance if spent else found.variance.copy(), found.margin * q, unit)
    if not data.usable.all():
        variance *= ~ndimage.binary_opening(~data.usable, np.ones((3, 3))).repeat(q, 0).repeat(q, 1)
    return variance


def _trimmed(image: np.ndarray, border: int, unit: float) -> np.ndarray:
    """Without its border and over `unit`, in its own memory: fine images are most of a run's."""
    inner = trim(image, border)
    out = image.reshape(-1)[: inner.size].reshape(inner.shape)
    for top in range(0, len(out), _ROWS):
        out[top : top + _ROWS] = inner[top : top + _ROWS] / np.float32(unit)
    return out


def assemble(
    data: Calibrated, findings: Findings, found: SupportFit, fitted: IntensityFit, spent: bool
) -> Result:
    """The result takes over the memory of `fitted` and, if it is `spent`, that of `found`."""
    sums, job, optics = data.sums, data.job, data.optics
    settings, source = job.settings, sums.log.source
    variance = inner_variance(data, found, spent)
    support = variance > 0
    estimates, doubts = assess(
        findings, sums, data.usable, found, fitted, support, optics, data.measured, settings
    )
    na = job.given.of_channel(source).na or source.get("na")
    estimates["section_nm"] = found.basis and section_thickness(
        found.model, na, found.basis.fluctuation
    )
    estimates["pixel_size_origin"] = pixel_size_of(job.given, source)[1]
    estimates["fwhm_origin"] = data.fwhm_origin
    estimates["pixel_maps"] = [one.name for one in job.maps]
    border = found.margin * settings.upsample
    intensity = _trimmed(fitted.intensity, border, settings.gain)
    if not data.usable.all():
        intensity *= support
    estimates["total_intensity"] = float(intensity.sum(dtype=float))
    doubts += pair_doubts(job.given, source)
    points = None
    if found.centroids is not None:
        pixels = np.nonzero(support)
        offsets, step = trim(found.centroids, border)[pixels], optics.pixel_size / settings.upsample
        rows, columns = (pixels[0] + offsets.real) * step, (pixels[1] + offsets.imag) * step
        points = np.stack([columns, rows, intensity[pixels]], axis=1)

    def photons(counts: np.ndarray) -> np.ndarray:
        return (counts / settings.gain).astype(np.float32)

    return Result(
        intensity=intensity,
        support=support,
        variance=variance,
        background=photons(fitted.background - settings.offset),
        mean=photons(sums.mean - settings.offset),
        residual=photons((sums.mean - fitted.background - fitted.blurred) * data.usable),
        noise_variance=float(np.median(found.noise)) / settings.gain**2,
        pixel_size=optics.pixel_size,
        fwhm=optics.width if settings.refined else replace(optics, wings=()).width,
        settings={"preset": job.preset, **asdict(settings)},
        source=source,
        estimates=estimates,
        warnings=doubts,
        points=points,
        version=__version__,
    )
