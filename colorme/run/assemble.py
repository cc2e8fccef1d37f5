"""From the two steps' outcomes to a result, in the user's units and without the margin."""

from dataclasses import asdict

import numpy as np
from scipy import ndimage

from ..intensity.fit import IntensityFit
from ..optics.calibration import pixel_size_of
from ..optics.tiles import trim
from ..quality.trust import assess
from ..result import Result
from ..support.fit import SupportFit
from .job import Calibrated


def inner_variance(data: Calibrated, found: SupportFit) -> np.ndarray:
    """r within the frame. A wide mask is a margin too, where light from beyond piles up."""
    q, unit = data.settings.upsample, data.settings.gain**2 * data.sums.log.averaged
    variance = trim(found.variance, found.margin * q) / np.float32(unit)
    if not data.usable.all():
        variance *= ~ndimage.binary_opening(~data.usable, np.ones((3, 3))).repeat(q, 0).repeat(q, 1)
    return variance


def assemble(data: Calibrated, found: SupportFit, fitted: IntensityFit) -> Result:
    sums, job, optics = data.sums, data.job, data.optics
    settings, source = job.settings, sums.log.source
    variance = inner_variance(data, found)
    estimates, doubts = assess(
        sums, data.usable, found, fitted, variance, optics, data.measured, settings
    )
    estimates["pixel_size_origin"] = pixel_size_of(job.given, source)[1]
    estimates["fwhm_origin"] = data.fwhm_origin
    estimates["pixel_maps"] = [one.name for one in job.maps]
    border = found.margin * settings.upsample
    intensity = trim(fitted.intensity, border) / np.float32(settings.gain)
    if not data.usable.all():
        intensity *= variance > 0
    points = None
    if found.centroids is not None:
        pixels = np.nonzero(variance)
        offsets, step = trim(found.centroids, border)[pixels], optics.pixel_size / settings.upsample
        rows, columns = (pixels[0] + offsets.real) * step, (pixels[1] + offsets.imag) * step
        points = np.stack([columns, rows, intensity[pixels]], axis=1)

    def photons(counts: np.ndarray) -> np.ndarray:
        return (counts / settings.gain).astype(np.float32)

    return Result(
        intensity=intensity,
        support=variance > 0,
        variance=variance,
        background=photons(fitted.background - settings.offset),
        mean=photons(sums.mean - settings.offset),
        residual=photons((sums.mean - fitted.background - fitted.blurred) * data.usable),
        noise_variance=float(np.median(found.noise)) / settings.gain**2,
        pixel_size=optics.pixel_size,
        fwhm=optics.width,
        settings={"preset": job.preset, **asdict(settings)},
        source=source,
        estimates=estimates,
        warnings=doubts,
        points=points,
    )
