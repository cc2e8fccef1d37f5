"""Figures and plain warnings that say how far a result can be believed."""

from typing import Any

import numpy as np
from scipy import ndimage

from ..covariance.screening import name_frames
from ..covariance.sums import Sums
from ..intensity.fit import IntensityFit
from ..optics.calibration import LEEWAY
from ..optics.psf import Optics
from ..optics.width import Measured
from ..settings import Settings
from ..support.fit import SupportFit

_WEAK_EVIDENCE = 7.0
_POOR_FIT = 0.4
_CROWDED = 0.3  # of the field
_ROUGH_WIDTH = 0.04  # a standard error
_HARMFUL_DRIFT = 0.2  # PSF widths
_FULL_SCALES = {2**bits - 1 for bits in (7, 8, 10, 11, 12, 14, 15, 16)}
_CURVE_POINTS = 200


def assess(
    sums: Sums,
    found: SupportFit,
    fitted: IntensityFit,
    optics: Optics,
    measured: Measured | None,
    settings: Settings,
) -> tuple[dict[str, Any], list[str]]:
    """The estimates for `result.json`, and the warnings."""
    estimates: dict[str, Any] = {
        "frames": sums.frames,
        "blank_frames": sums.log.blank,
        "measured_fwhm": measured and [width * optics.pixel_size for width in measured.fwhm],
        "measured_fwhm_error": measured and measured.error,
        "mean_frame_fwhm": list(found.model.fwhm),
        "haze": measured and measured.haze,
        "halo": fitted.halo,
        "ridge": found.chosen.ridge,
        "cel0_share": found.chosen.cel0_share,
        "mu": fitted.mu,
        "converged": found.converged,
        "support_fraction": float(np.count_nonzero(found.variance) / found.variance.size),
        "fluctuation": _fluctuation(sums, found),
        "residual": _residual(sums, found, fitted),
        "brightness": _brightness(sums, settings),
        "drift": None if settings.drift == "ignore" else _drift(sums, optics),
    }
    doubts = (
        optics.doubts() + _movie_doubts(sums) + _drift_doubts(estimates["drift"], optics, settings)
    )
    return estimates, doubts + _fit_doubts(estimates, optics, sums.log.freedom, settings.refined)


def _fluctuation(sums: Sums, found: SupportFit) -> float:
    """Blinking variance over noise variance, on the pixels where the blinking is."""
    total = sums.products[:, 0, sums.max_lag, : sums.mean.shape[1]] / sums.log.freedom
    blinking = np.maximum(total - found.noise, 0) * found.variance.any()
    noise = float((blinking * found.noise).sum())
    return min(float((blinking**2).sum()) / noise, 1e6) if noise else 1e6 * bool(blinking.any())


def _residual(sums: Sums, found: SupportFit, fitted: IntensityFit) -> float:
    """RMS of the unexplained part of the mean frame, beyond noise, over that of its structures."""
    light = found.fit.mean - fitted.background
    power = float((light**2).mean())
    misfit = float(((light - fitted.blurred) ** 2 - found.noise / sums.frames).mean())
    return min(1.0, (max(misfit, 0) / power) ** 0.5) if power else 0.0


def _brightness(sums: Sums, settings: Settings) -> dict[str, list[float]]:
    times, levels = np.mean(sums.log.spans, axis=1), np.array(sums.log.brightness)
    step = -(-len(times) // _CURVE_POINTS)
    levels = (ndimage.uniform_filter1d(levels, step)[::step] - settings.offset) / settings.gain
    return {"frames": times[::step].tolist(), "mean": levels.tolist()}


def _drift(sums: Sums, optics: Optics) -> dict[str, Any] | None:
    path = sums.corrected_drift() or sums.measure_drift()
    if path is None:
        return None
    return {
        "frames": path.times.tolist(),
        "shifts": (path.shifts * optics.pixel_size).tolist(),
        "extent": path.extent * optics.pixel_size,
        "significant": path.significant,
        "corrected": sums.log.corrected is not None,
    }


def _movie_doubts(sums: Sums) -> list[str]:
    doubts, log = [], sums.log
    if log.blank:
        doubts.append(f"Blank frames were left out: {name_frames(log.blank)}.")
    spread = float(sums.products[:, 0, sums.max_lag].max() / log.freedom) ** 0.5
    # Where noise spans many counts, only clipping gives the very highest value again and again.
    clipped = log.at_peak >= 20 and spread > 5 and log.at_peak != sums.frames
    if clipped or (log.peak in _FULL_SCALES and log.at_peak >= 3):
        doubts.append(
            f"The camera saturated: {log.at_peak:,} values sit at {log.peak:g}. The "
            "brightest structures come out too dim and too wide; lower the exposure or the gain."
        )
    return doubts


def _drift_doubts(drift: dict[str, Any] | None, optics: Optics, settings: Settings) -> list[str]:
    if drift is None and settings.drift == "correct":
        return [
            "Drift was not corrected: there is too little signal, or too few frames, to measure it."
        ]
    if drift is None or drift["corrected"] or not drift["significant"]:
        return []
    if drift["extent"] < _HARMFUL_DRIFT * min(optics.fwhm):
        return []
    return [
        f"The sample drifted by {drift['extent']:.0f} nm, which smears the result. Remove that "
        'with --drift correct (drift="correct").'
    ]


def _fit_doubts(
    estimates: dict[str, Any], optics: Optics, freedom: int, refined: bool
) -> list[str]:
    doubts = []
    if not estimates["converged"]:
        doubts.append("The support solver did not converge. Raise max_sweeps, ridge or tolerance.")
    if estimates["support_fraction"] == 0:
        return [*doubts, "The support is empty: no blinking stands out from the noise. Check that "
                "the dyes blink, or record more frames."]  # fmt: skip
    if estimates["fluctuation"] * freedom**0.5 < _WEAK_EVIDENCE:
        doubts.append(
            f"There is too little blinking to trust this picture: its variance is "
            f"{estimates['fluctuation']:.2f} of the noise's, over {estimates['frames']} frames. "
            "Record more frames, or use brighter or more strongly blinking dyes."
        )
    measured, error = estimates["measured_fwhm"], estimates["measured_fwhm_error"]
    if measured and error > _ROUGH_WIDTH and np.allclose(measured, optics.fwhm):
        doubts.append(
            f"The PSF width was measured on a weak signal, and may be {2 * error:.0%} out. Give it "
            "with --fwhm (fwhm=) if you know it."
        )
    if measured and max(abs(np.log(np.divide(measured, optics.fwhm)))) > max(
        np.log(LEEWAY) if refined else 0.15, 3 * error
    ):
        widths = "×".join(dict.fromkeys(f"{width:.0f}" for width in measured))
        doubts.append(
            f"The PSF width in use disagrees with the {widths} nm that the movie shows. Check the "
            "pixel size, or leave fwhm out to use the measured width."
        )
    if estimates["support_fraction"] > _CROWDED and not refined:
        doubts.append(
            f"The support fills {estimates['support_fraction']:.0%} of the field. The sample is "
            "not sparse, or something other than blinking changes; fine detail is unreliable."
        )
    if estimates["residual"] > _POOR_FIT:
        doubts.append(
            f"The result leaves {estimates['residual']:.0%} of the mean frame's structure "
            "unexplained. That light does not blink or is out of focus; see the residual image."
        )
    return doubts
