"""What was wrong with the movie itself, whether or not it could be mended."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from ..covariance import persistence, trace
from ..covariance.screening import name_frames
from ..covariance.sums import Sums
from ..optics.psf import Optics
from ..settings import Settings
from .doubts import Doubt, Weight
from .sharing import sharing_doubts

_HARMFUL_DRIFT = 0.2  # PSF widths
_HARMFUL_SWAY = 0.15  # pixels rms
_FULL_SCALES = {2**bits - 1 for bits in (7, 8, 10, 11, 12, 14, 15, 16)}
_PLAUSIBLE_PSF = (60, 5000)  # nm: from under half the best objective's, to that of NA 0.05


def mended(sums: Sums, usable: np.ndarray, estimates: dict[str, Any]) -> Iterator[Doubt]:
    log = sums.log
    for kind, numbers in (("Blank", log.blank), ("Dark", log.dark), ("Repeated", log.repeated)):
        if numbers:
            yield Doubt(Weight.MENDED, f"{kind} frames were left out: {name_frames(numbers)}.")
    if note := log.source.get("note"):
        yield Doubt(Weight.MENDED, note)
    if log.spikes:
        text = f"Spikes, such as cosmic rays, were removed from frames {name_frames(log.spikes)}."
        yield Doubt(Weight.MENDED, text)
    if jitter := estimates["vibration"]:
        if jitter < _HARMFUL_DRIFT * min(estimates["mean_frame_fwhm"]):
            yield Doubt(Weight.MENDED, f"A vibration of {jitter:.1f} nm rms was taken out.")
        else:
            yield Doubt(
                Weight.DOUBTFUL,
                f"The sample shook or jumped by {jitter:.0f} nm rms, too much to take out whole. "
                "Steady the stage.",
            )
    if sway := estimates["sway"]:
        yield _sway_doubt(sway, sums, usable)
    if smear := estimates["smear"]:
        yield Doubt(
            Weight.MENDED,
            f"The camera's readout smears along {smear['along']}, where neighbours shared "
            f"{smear['correlation']:.0%} of their noise; that was taken out.",
        )
    if log.averaged > 1:
        yield Doubt(
            Weight.MENDED, f"Frames were averaged {log.averaged} at a time, for slow blinking."
        )
    for name, size in zip(("Row", "Column"), estimates["line_noise"], strict=True):
        if size:
            yield Doubt(Weight.MENDED, f"{name} noise of {size:.2g} counts was taken out.")
    if not usable.all():
        yield Doubt(
            Weight.MENDED,
            f"{np.count_nonzero(~usable):,} pixels were masked: they are padding, dead, or outside "
            "the field stop.",
        )


def _sway_doubt(sway: float, sums: Sums, usable: np.ndarray) -> Doubt:
    """What is left of it is a share of the whole, so it harms where it outweighs the blinking."""
    slopes = sum(slope**2 for slope in np.gradient(ndimage.gaussian_filter(sums.mean, 0.5)))
    motion = sums.log.typical_sway() ** 2 * np.sum(slopes, where=usable)
    lags = sums.lags(1) / sums.log.averaged
    blinking = np.maximum(ndimage.uniform_filter(lags[:, 0, 2] + lags[:, 1, 1], 3) / 2, 0)
    if sums.log.typical_sway() < _HARMFUL_SWAY and motion < blinking.sum(where=usable):
        return Doubt(Weight.MENDED, f"A local motion of about {sway:.0f} nm rms was taken out.")
    return Doubt(
        Weight.DOUBTFUL,
        f"The sample sways by {sway:.0f} nm rms or more, too much beside its blinking to take out "
        "whole, so lines may be doubled or widened. Film faster, and take fewer frames at a time "
        "with --window.",
    )


def movie_doubts(
    sums: Sums, usable: np.ndarray, optics: Optics, settings: Settings
) -> Iterator[Doubt]:
    log, frames, variance = sums.log, sums.frame_trace(), sums.variance()
    spread = float(variance.max()) ** 0.5
    # Where noise spans many counts, only clipping gives the highest value again and again.
    clipped = log.at_peak >= 20 and spread > 5 and log.at_peak != sums.frames and not log.repeated
    if clipped or (log.peak in _FULL_SCALES and log.at_peak >= 3 and not log.spikes):
        yield Doubt(
            Weight.DOUBTFUL,
            f"The camera saturated: {log.at_peak:,} values sit at {log.peak:g}. The brightest "
            "structures come out too dim and too wide; lower the exposure or the gain.",
        )
    axis = log.source.get("time_axis", "T")[0]
    if axis == "H" or (axis == "Z" and log.source.get("z_step")):
        kind = (
            f"a focus series in steps of {log.source.get('z_step') or 0:g} nm"
            if axis == "Z"
            else "a detector or wavelength axis"
        )
        yield Doubt(
            Weight.DOUBTFUL,
            f"What was taken for time is {kind}, by the file's account. Give a movie in time, or "
            "correct the file's labels.",
        )
    level, noise = np.median(sums.mean[usable]), np.median(variance[usable]) ** 0.5
    if settings.offset and settings.offset > level + noise:
        yield Doubt(
            Weight.DOUBTFUL,
            f"The offset of {settings.offset:g} is above the typical pixel, at {level:.4g}. "
            "Give the level of a frame taken in the dark.",
        )
    if not _PLAUSIBLE_PSF[0] <= min(optics.fwhm) <= max(optics.fwhm) <= _PLAUSIBLE_PSF[1]:
        yield Doubt(
            Weight.RUINOUS,
            f"A PSF of {max(optics.fwhm):,.0f} nm is implausible, so {optics.pixel_size:g} nm is "
            "probably the camera's own pixel pitch. Divide that by the magnification, and give "
            "it in nm with --pixel-size (pixel_size=).",
        )
    for kind, numbers in (
        ("dark", trace.dark_frames(frames)),
        ("repeats", trace.repeated_frames(frames)),
    ):
        if numbers:
            yield Doubt(
                Weight.DOUBTFUL,
                f"Frames {name_frames(numbers)} are {kind}. Give the movie itself, with detrend "
                "on, to have them left out.",
            )
    if blurred := trace.blurred_frames(frames):
        yield Doubt(
            Weight.DOUBTFUL,
            "The focus was lost in frames {} to {}. Take others with --frames (frames=).".format(
                *blurred
            ),
        )
    one, two = (persistence.correlation(log.persistence, lag) for lag in (1, 2))
    # Detrending takes an alternation of the whole frame for the lamp's, so the trace is asked too.
    if (one < -0.2 and two > 0.3) or trace.alternates(frames):
        yield Doubt(
            Weight.RUINOUS,
            "Odd and even frames differ, as if two channels took turns. Take one with "
            "--frames 0::2 or 1::2 (frames=(0, None, 2)).",
        )
    else:
        yield from sharing_doubts(sums, optics)


def drift_doubts(
    drift: dict[str, Any] | None, sums: Sums, optics: Optics, settings: Settings
) -> Iterator[Doubt]:
    if sums.log.correction_failed:
        text = "Correcting the drift did not sharpen the movie, so it was left undone."
        yield Doubt(Weight.DOUBTFUL, f"{text} Use fewer frames at a time, with --window.")
    elif drift is None and settings.drift == "correct":
        text = (
            "Drift was not corrected: there is too little signal, or too few frames, to measure it."
        )
        yield Doubt(Weight.DOUBTFUL, text)
    elif drift and drift["corrected"] and drift["jumps"]:
        yield Doubt(
            Weight.MENDED,
            f"The stage jumped at frame {name_frames(drift['jumps'])}; that was corrected.",
        )
    elif drift and drift["significant"] and not drift["corrected"]:
        size = drift["extent"] / min(optics.fwhm)
        if size >= _HARMFUL_DRIFT:
            yield Doubt(
                Weight.RUINOUS if size > 1 else Weight.DOUBTFUL,
                f"The sample drifted by {drift['extent']:.0f} nm, which smears the result. Remove "
                'that with --drift correct (drift="correct").',
            )
