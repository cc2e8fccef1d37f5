"""What a result tells of how its movie was filmed."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..noise.fixed_pattern import noise_std_of
from ..optics.psf import Psf
from ..result.preview import typical_light
from ..result.record import Record, psf_of

_MOST_FRAMES = 10_000
_WIDEST_PSF = 5  # pixels. Finer ones are binned: they would cost much, and tell no more.


@dataclass(frozen=True)
class Conditions:
    """Counts are in the result's unit, for one pixel and frame. Lengths are in nm.

    psf : the one that was fitted, in pixels.
    frames, independent_share : how many, and how many of them each is worth.
    light : that of a typical structure, above the background.
    blinking : an emitter's variance over its mean.
    noise, noise_slope : the noise's variance beneath the structures, and what a count adds to it.
    pattern : the deviation of the camera's fixed pattern.
    """

    pixel_size: float
    psf: Psf
    frames: int
    independent_share: float
    light: float
    blinking: float
    noise: float
    noise_slope: float
    pattern: float

    @property
    def fwhm(self) -> float:
        return float(np.mean(self.psf.fwhm)) * self.pixel_size


def conditions_of(result: Record) -> Conditions:
    """Where frames were averaged, each average counts as a frame."""
    estimates = result.estimates
    if "noise_slope" not in estimates:
        raise InputError(
            "This result was made before colorme measured what a test chart needs. Reconstruct "
            "the movie again."
        )
    light = np.maximum(result.mean - result.background - result.residual, 0).astype(float)
    if not (light.any() and result.intensity.any()):
        raise InputError(
            "The result is empty, so there is no brightness at which to film a test chart. Record "
            "more or brighter frames."
        )
    averaged = estimates["average"]
    frames = estimates["frames"] // averaged
    slope = estimates["noise_slope"]
    blinking = result.variance.sum(dtype=float) / result.intensity.sum(dtype=float)
    pattern = noise_std_of(result.residual) ** 2 - result.noise_variance / estimates["frames"]
    beneath = np.average(result.mean - light, weights=light) - np.median(result.mean)
    found = Conditions(
        pixel_size=result.pixel_size,
        psf=psf_of(result),
        frames=min(frames, _MOST_FRAMES),
        independent_share=estimates["independent_frames"] / max(frames - 1, 1),
        light=typical_light(light),
        blinking=0.0 if estimates["blinks"] is False else float(blinking),
        noise=max(result.noise_variance + slope * float(beneath), 0) / averaged,
        noise_slope=slope / averaged,
        pattern=math.sqrt(max(pattern, 0)),
    )
    return _binned(found, math.ceil(max(found.psf.fwhm) / _WIDEST_PSF))


def _binned(conditions: Conditions, side: int) -> Conditions:
    return replace(
        conditions,
        pixel_size=side * conditions.pixel_size,
        psf=conditions.psf.scaled(1 / side),
        light=side**2 * conditions.light,
        noise=side**2 * conditions.noise,
        pattern=side * conditions.pattern,
    )
