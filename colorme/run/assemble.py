"""From the two steps' outcomes to a result, in the user's units and without the margin."""

from dataclasses import asdict

import numpy as np

from ..intensity.fit import IntensityFit
from ..optics.calibration import pixel_size_of
from ..optics.tiles import trim
from ..quality.trust import assess
from ..result import Result
from ..settings import Settings
from ..support.fit import SupportFit
from .job import Calibrated


def inner_variance(found: SupportFit, settings: Settings) -> np.ndarray:
    return trim(found.variance, found.margin * settings.upsample) / np.float32(settings.gain**2)


def assemble(data: Calibrated, found: SupportFit, fitted: IntensityFit) -> Result:
    sums, job, optics = data.sums, data.job, data.optics
    settings, source = job.settings, sums.log.source
    estimates, doubts = assess(sums, found, fitted, optics, data.measured, settings)
    estimates["pixel_size_origin"] = pixel_size_of(job.given, source)[1]
    estimates["fwhm_origin"] = data.fwhm_origin
    border = found.margin * settings.upsample
    intensity, variance = (
        trim(fitted.intensity, border) / np.float32(settings.gain),
        inner_variance(found, settings),
    )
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
        residual=photons(sums.mean - fitted.background - fitted.blurred),
        noise_variance=float(np.median(found.noise)) / settings.gain**2,
        pixel_size=optics.pixel_size,
        fwhm=optics.width,
        settings={"preset": job.preset, **asdict(settings)},
        source=source,
        estimates=estimates,
        warnings=doubts,
        points=points,
    )
