"""Filming the test chart, and reconstructing it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from .. import simulate
from ..errors import SettingsError
from ..optics.calibration import GivenOptics
from ..optics.psf import RADIUS
from ..read.movie import as_movie
from ..result.preview import typical_light
from ..result.record import Record
from ..settings import NAMES, choose
from ..steps.job import Job
from ..steps.pipeline import run
from ..workers.pool import start_workers
from . import layout
from .chart import Chart
from .conditions import Conditions, conditions_of

_DENSITY = 16  # emitters in a square PSF width
_TRUTH_DENSITY = 64 * _DENSITY  # so many fill every fine pixel
_PSF_SAMPLES = 3  # to a pixel
_MOST_ON = 1 / 3  # of the time. A dye that blinks less than that would is partly steady.
_MOST_PHOTONS = 1e6  # in a pixel: so many have no shot noise to speak of
# The chart is filmed as the movie is once these have been seen to.
_DONE_ALREADY = {"offset": 0.0, "gain": 1.0, "average": 1, "drift": "ignore"}


def film_chart(result: Record) -> Chart:
    """Show what a result's movie can and cannot tell, on a simulated test chart.

    The chart is filmed under the movie's fitted PSF, brightness, blinking, noise and length, and
    reconstructed with the result's settings and the regularisation weight it chose. It is flat,
    still and evenly labelled, so it is a best case. That takes a second or two.

    Parameters
    ----------
    result : Result
        From a series, take one for each channel, as ``series[0, 0, channel]``.

    Returns
    -------
    Chart
        The truth and its reconstruction. It is the same every time.

    Examples
    --------
    >>> import colorme
    >>> scene = colorme.simulate.movie(colorme.simulate.filaments(rng=0), frames=100, rng=0)
    >>> chart = colorme.film_chart(colorme.reconstruct(scene.movie, 100))
    >>> chart.truth.shape == chart.result.intensity.shape
    True
    """
    if not isinstance(result, Record):
        raise SettingsError(
            "A test chart is of one Result. Take one for each channel of a series, as "
            "series[0, 0, channel]."
        )
    conditions = conditions_of(result)
    options = {name: result.settings[name] for name in NAMES} | _DONE_ALREADY
    job = Job(
        GivenOptics(
            pixel_size=conditions.pixel_size, fwhm=conditions.fwhm, borrowed=conditions.psf
        ),
        result.settings["preset"],
        choose("structures", options),
        regularisation=result.estimates.get("strength"),
    )
    fwhm = conditions.fwhm
    scale = fwhm / conditions.pixel_size
    shape = (math.ceil(layout.SIDE * scale),) * 2
    elements = layout.elements(fwhm, _DENSITY)
    emitters = scale * np.vstack([one.emitters for one in elements])
    frames, light = _film(emitters, shape, conditions)
    with as_movie(frames, {}) as movie, start_workers(1) as pool:
        drawn = run(movie, job, pool)
    drawn = replace(drawn, source={**drawn.source, "name": "simulated test chart"})

    dense = scale * np.vstack([one.emitters for one in layout.elements(fwhm, _TRUTH_DENSITY)])
    truth = simulate.rasterize(dense, shape, job.settings.upsample) * (light / len(dense))
    labels = tuple((one.label, one.below[1] * fwhm, one.below[0] * fwhm) for one in elements)
    return Chart(truth.astype(np.float32), drawn, labels, _in_words(conditions, result.unit))


def _film(
    emitters: np.ndarray, shape: tuple[int, int], conditions: Conditions
) -> tuple[np.ndarray, float]:
    """The frames, and the mean of all the emitters' light in one."""
    psf = conditions.psf
    radius = math.ceil(RADIUS * max(psf.width))
    counts = simulate.rasterize(emitters, shape, 1)
    spread = ndimage.convolve(counts, psf.image(radius // 2, 1), mode="constant")
    each = conditions.light / typical_light(spread)
    dye = _dye(conditions.blinking / each, conditions.independent_share)
    on_share = dye["on_time"] / (dye["on_time"] + dye["off_time"])
    gain = max(conditions.noise_slope, conditions.light / _MOST_PHOTONS)
    rng = np.random.default_rng(0)
    scene = simulate.movie(
        emitters,
        shape,
        conditions.frames,
        pixel_size=conditions.pixel_size,
        psf=psf.image(_PSF_SAMPLES * radius, 1 / _PSF_SAMPLES, pixel=1 / _PSF_SAMPLES),
        psf_pixel_size=conditions.pixel_size / _PSF_SAMPLES,
        photons=each / on_share / gain,
        background=0,
        snr=None,
        read_noise=math.sqrt(conditions.noise) / gain,
        bleach_time=math.inf,
        rng=rng,
        **dye,
    )
    frames = scene.movie
    frames *= gain
    frames += rng.normal(0, conditions.pattern, shape)
    return frames, gain * float(scene.photons.sum())


def _dye(relative_variance: float, independent_share: float) -> dict[str, Any]:
    """Keywords of `simulate.movie`, for this variance of an emitter over its squared mean.

    An emitter that is on for a share p of the time, and forgets in τ frames, has a relative
    variance of (1 - p)/p. A frame's exposure keeps 2τ(1 - τ(1 - e^(-1/τ))) of that.
    """
    times = np.geomspace(0.1, 100, 200)
    faded = times * -np.expm1(-1 / times)
    kept = 2 * times * (1 - faded)
    correlation = faded**2 / kept
    shares = (1 - correlation**2) / (1 + correlation**2)  # as `independent_frames` counts them
    nearest = abs(shares - independent_share).argmin()
    wanted = relative_variance / kept[nearest]
    on_share = min(1 / (1 + wanted), _MOST_ON)
    return {
        "on_time": times[nearest] / (1 - on_share),
        "off_time": times[nearest] / on_share,
        "steady": max(1 - math.sqrt(wanted * on_share / (1 - on_share)), 0),
    }


def _in_words(conditions: Conditions, unit: str) -> str:
    noise = math.sqrt(conditions.noise + conditions.noise_slope * conditions.light)
    blinking = "that blink as yours do" if conditions.blinking else "that do not blink"
    return (
        f"{conditions.frames:,} frames of dyes {blinking}, under a PSF of "
        f"{conditions.fwhm:.0f} nm on pixels of {conditions.pixel_size:g} nm, with "
        f"{conditions.light:.3g} {unit} a pixel in a noise of {noise:.3g}"
    )
