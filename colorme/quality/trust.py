"""Figures and plain warnings that say how far a result can be believed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from ..covariance.sums import Sums
from ..intensity.fit import IntensityFit
from ..optics.calibration import LEEWAY
from ..optics.psf import Optics
from ..optics.width import Measured
from ..refine.blinking import SURE
from ..settings import Settings
from ..support.fit import SupportFit, signal_to_noise
from .acquisition import drift_doubts, mended, movie_doubts
from .doubts import Doubt, Weight, verdict
from .separation import separation

_WEAK_EVIDENCE = 7.0
_SLIGHT_GAIN = 2.75  # in its place, where the mean frame carries what the blinking cannot
_POOR_FIT, _NO_FIT = 0.2, 0.5
_CROWDED = 0.3  # of the field
_WRONG_WIDTH = 0.15  # where the model cannot follow the measured width
_ROUGH_WIDTH = 0.05  # a standard error
_CURVE_POINTS = 200
_FEW_BEADS = 0.15  # of the field, with their surroundings
_BEADS = "Spots that do not blink, such as beads, were left out. The residual shows them."


def assess(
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
        "haze": measured and measured.haze,
        "halo": fitted.halo,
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
        "blinks": basis and basis.significance > SURE,
        "residual": _residual(sums, usable, found, fitted),
        "brightness": _brightness(sums, settings),
        "drift": None if settings.drift == "ignore" else _drift(sums, optics),
    }
    # A few beads leave the picture right, however much of the light they hold.
    beads = basis.beads if basis and 0 < basis.beads.mean() < _FEW_BEADS else None
    unexplained = (
        estimates["residual"] if beads is None else _residual(sums, usable & ~beads, found, fitted)
    )
    faults = list(movie_doubts(sums, usable, optics, settings))
    # The width of a ruined movie is not the PSF's, so advice about the optics would mislead.
    ruined = any(fault.weight == Weight.RUINOUS for fault in faults)
    doubts = [
        *(Doubt(Weight.DOUBTFUL, text) for text in optics.doubts() if not ruined),
        *mended(sums, usable, estimates),
        *([] if beads is None else [Doubt(Weight.MENDED, _BEADS)]),
        *faults,
        *drift_doubts(estimates["drift"], sums, optics, settings),
        *_fit_doubts(estimates, optics, log.freedom, settings),
        *(_residual_doubts(unexplained) if support.any() else ()),
    ]
    estimates |= verdict(doubts)
    estimates["resolution"] = separation(estimates, basis, optics.pixel_size / settings.upsample)
    return estimates, [doubt.text for doubt in doubts]


def _fluctuation(sums: Sums, found: SupportFit, drawn: bool) -> float:
    """Blinking variance over noise variance, on the pixels where the blinking is."""
    return signal_to_noise(np.maximum(sums.variance() - found.noise, 0) * drawn, found.noise)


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


def _fit_doubts(
    estimates: dict[str, Any], optics: Optics, freedom: int, settings: Settings
) -> Iterator[Doubt]:
    if not estimates["converged"]:
        text = "The support solver did not converge. Raise max_sweeps, ridge or tolerance."
        yield Doubt(Weight.DOUBTFUL, text)
    deconvolves = settings.refined and not settings.only_blinking
    if estimates["support_fraction"] == 0:
        yield Doubt(
            Weight.RUINOUS,
            "The support is empty: neither blinking nor any sharp structure stands out from the "
            "noise. Check the focus and the region, or record more or brighter frames."
            if deconvolves
            else "The support is empty: no blinking stands out from the noise. Check that the dyes "
            "blink, or record more frames.",
        )
        return
    if deconvolves and not estimates["blinks"]:
        yield Doubt(
            Weight.DOUBTFUL,
            "No blinking shows, so this picture is not super-resolved by blinking. It is a "
            "deconvolution of the mean frame, and only as right as the PSF width. Record more "
            "frames, or use more strongly blinking dyes.",
        )
    elif estimates["fluctuation"] * freedom**0.5 < (
        _SLIGHT_GAIN if deconvolves else _WEAK_EVIDENCE
    ):
        harm = (
            "sharpen this picture much beyond a deconvolution"
            if deconvolves
            else "trust this picture"
        )
        yield Doubt(
            Weight.DOUBTFUL,
            f"There is too little blinking to {harm}: its variance is "
            f"{estimates['fluctuation']:.2g} of the noise's, over {estimates['frames']} frames. "
            "Record more frames, or use brighter or more strongly blinking dyes.",
        )
    yield from _width_doubts(
        estimates, optics, np.log(LEEWAY) if settings.refined else _WRONG_WIDTH
    )
    if estimates["support_fraction"] > _CROWDED and not settings.refined:
        yield Doubt(
            Weight.DOUBTFUL,
            f"The support fills {estimates['support_fraction']:.0%} of the field. The sample is "
            "not sparse, or something other than blinking changes; fine detail is unreliable.",
        )


def _residual_doubts(share: float) -> Iterator[Doubt]:
    if share > _POOR_FIT:
        yield Doubt(
            Weight.RUINOUS if share > _NO_FIT else Weight.DOUBTFUL,
            f"The result leaves {share:.0%} of the mean frame's structure "
            "unexplained. That light moves, does not blink or is out of focus; see the residual.",
        )


def _width_doubts(estimates: dict[str, Any], optics: Optics, leeway: float) -> Iterator[Doubt]:
    measured, error = estimates["measured_fwhm"], estimates["measured_fwhm_error"]
    if not measured:
        return
    if error > _ROUGH_WIDTH and np.allclose(measured, optics.fwhm):
        amount = f"{2 * error:.0%} out" if error < 0.25 else "far out"
        yield Doubt(
            Weight.DOUBTFUL,
            f"The PSF width was measured on a weak signal, and may be {amount}. Give it with "
            "--fwhm (fwhm=) if you know it.",
        )
    if max(abs(np.log(np.divide(measured, optics.fwhm)))) > max(leeway, 3 * error):
        widths = "×".join(dict.fromkeys(f"{width:.0f}" for width in measured))
        yield Doubt(
            Weight.DOUBTFUL,
            f"The PSF width in use disagrees with the {widths} nm that the movie shows. Check the "
            "pixel size, or leave fwhm out to use the measured width.",
        )
