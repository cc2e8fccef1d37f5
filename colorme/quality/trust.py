"""Figures and plain warnings that say how far a result can be believed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from ..covariance.sums import Sums
from ..intensity.fit import IntensityFit
from ..optics.psf import Optics
from ..optics.width import Measured
from ..settings import Settings
from ..support.fit import Basis, SupportFit, signal_to_noise
from ..support.thresholds import SURE
from .acquisition import drift_doubts, mended, movie_doubts
from .doubts import Doubt, Weight, verdict
from .fit_doubts import fit_doubts, residual_doubts
from .section import background_share
from .separation import separation

_CURVE_POINTS = 200
_FEW_BEADS = 0.15  # of the field, with their surroundings
_BEADS = "Spots that do not blink, such as beads, were left out. The residual shows them."


@dataclass(frozen=True)
class Findings:
    """What the movie shows of itself, before anything is drawn."""

    faults: list[Doubt]
    drift: dict[str, Any] | None


def examine(sums: Sums, usable: np.ndarray, optics: Optics, settings: Settings) -> Findings:
    drift = None if settings.drift == "ignore" else _drift(sums, optics)
    return Findings(list(movie_doubts(sums, usable, optics, settings)), drift)


def assess(
    findings: Findings,
    sums: Sums,
    usable: np.ndarray,
    found: SupportFit,
    fitted: IntensityFit,
    support: np.ndarray,
    optics: Optics,
    measured: Measured | None,
    settings: Settings,
) -> tuple[dict[str, Any], list[str]]:
    """The estimates for `result.json`, and the warnings."""
    log, basis = sums.log, found.basis
    vibration, *line_noise = log.typical_faults()
    estimates: dict[str, Any] = {
        "frames": sums.frames,
        "independent_frames": sums.independent_frames,
        "blank_frames": log.blank,
        "dark_frames": log.dark,
        "repeated_frames": log.repeated,
        "spike_frames": log.spikes,
        "vibration": vibration * optics.pixel_size,
        "sway": log.typical_sway() * optics.pixel_size,
        "line_noise": line_noise,
        "smear": log.smear
        and {
            "along": ("columns", "rows")[log.smear["axis"]],
            "correlation": log.smear["correlation"],
        },
        "average": log.averaged,
        "masked_pixels": int(np.count_nonzero(~usable)),
        "measured_fwhm": measured and [width * optics.pixel_size for width in measured.fwhm],
        "measured_fwhm_error": measured and measured.error,
        "mean_frame_fwhm": list(found.model.fwhm),
        "diffraction": basis and found.model.diffraction,
        "width_spread": measured and measured.spread,
        "haze": measured and measured.haze,
        "halo": fitted.wing_share,
        "ridge": found.chosen.ridge,
        "strength": basis and basis.strength,
        "strength_origin": basis and basis.origin,
        "cel0_share": found.chosen.cel0_share,
        "mu": fitted.mu,
        "converged": found.converged,
        "support_fraction": float(np.count_nonzero(support) / support.size),
        "fluctuation": basis.fluctuation
        if basis
        else _fluctuation(sums, found, bool(support.any())),
        "blinks": basis and _blinks(basis, sums),
        "noise_slope": _noise_slope(found.noise[usable], sums.mean[usable]) / settings.gain,
        "residual": _residual(sums, usable, found, fitted),
        "background_share": background_share(fitted.background, fitted.blurred, usable),
        "filled_share": basis and basis.filled,
        "brightness": _brightness(sums, settings),
        "drift": findings.drift,
    }
    # A few beads leave the picture right, however much of the light they hold.
    beads = basis.beads if basis and 0 < basis.beads.mean() < _FEW_BEADS else None
    unexplained = estimates["residual"]
    if beads is not None:  # A bright one bends the background about it too.
        near = ndimage.binary_dilation(beads, iterations=round(3 * optics.blur))
        unexplained = _residual(sums, usable & ~near, found, fitted)
    # The width of a ruined movie is not the PSF's, so advice about the optics would mislead.
    ruined = any(fault.weight == Weight.RUINOUS for fault in findings.faults)
    doubts = [
        *(Doubt(Weight.DOUBTFUL, text) for text in optics.doubts() if not ruined),
        *mended(sums, usable, estimates),
        *([] if beads is None else [Doubt(Weight.MENDED, _BEADS)]),
        *findings.faults,
        *drift_doubts(estimates["drift"], sums, optics, settings),
        *fit_doubts(estimates, basis, optics, log.freedom, settings),
        *(
            residual_doubts(unexplained, estimates["width_spread"], settings)
            if support.any()
            else ()
        ),
    ]
    estimates |= verdict(doubts)
    estimates["resolution"] = separation(estimates, basis, found.model, settings.upsample)
    return estimates, [doubt.text for doubt in doubts]


def _blinks(basis: Basis, sums: Sums) -> bool:
    """Shot noise that neighbours share follows the sample too, so the blinking must outweigh it."""
    noise = sums.fine_noise
    shared = min(max(lags[1] for lags in noise["correlations"]), 0.1) if noise else 0.0
    return basis.significance > SURE and basis.fluctuation > SURE * shared


def _fluctuation(sums: Sums, found: SupportFit, drawn: bool) -> float:
    """Blinking variance over noise variance, on the pixels where the blinking is."""
    return signal_to_noise(np.maximum(sums.variance() - found.noise, 0) * drawn, found.noise)


def _noise_slope(noise: np.ndarray, mean: np.ndarray) -> float:
    """The noise's variance for each count of light, by least squares."""
    centred = mean.astype(float) - mean.mean(dtype=float)
    return max(float(centred @ noise) / (float(centred @ centred) or 1.0), 0.0)


def _residual(sums: Sums, usable: np.ndarray, found: SupportFit, fitted: IntensityFit) -> float:
    """RMS of the unexplained part of the mean frame, beyond noise, over that of its structures."""
    light = found.fit.mean - fitted.background
    power = float((light**2).mean(where=usable))
    misfit = float(((light - fitted.blurred) ** 2 - found.noise / sums.frames).mean(where=usable))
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
        "jumps": path.jumps,
        "significant": path.significant,
        "corrected": sums.log.corrected is not None,
    }
