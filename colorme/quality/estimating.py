"""The figures of `Result.estimates`, in the user's units."""

import numpy as np
from scipy import ndimage

from ..covariance.corrections.chain import CORRECTIONS
from ..covariance.sums import Sums
from ..estimates import BrightnessCurve, DriftEstimate, Estimates
from ..motion.drift import Drift
from ..noise.mask import bounds_of
from ..optics.optics import Optics
from ..settings import Settings
from .aberrations import aberrations_of, focus_of
from .bleaching import Bleaching
from .reconstruction import Reconstruction
from .section import background_share, section_thickness

_CURVE_POINTS = 200


def estimates_of(run: Reconstruction, na: float | None) -> Estimates:
    """Those that follow from the reconstruction alone. `na` is the objective's, if it is known."""
    return _of_the_frames(run) | _of_the_psf(run) | _of_the_fit(run, na)


def drift_estimate(path: Drift, sums: Sums, optics: Optics) -> DriftEstimate:
    """The `path` may be that of a whole series, of which these frames are a window."""
    spans = sums.log.spans
    return {
        "frames": path.times.tolist(),
        "shifts": (path.shifts * optics.pixel_size).tolist(),
        "extent": path.extent * optics.pixel_size,
        "jumps": [frame for frame in path.jumps if spans[0][0] < frame <= spans[-1][1]],
        "significant": path.significant,
        "corrected": sums.log.corrected is not None,
    }


def bleaching_estimates(bleaching: Bleaching | None, total_intensity: float) -> Estimates:
    if bleaching is None or not bleaching.first:
        return {"bleaching": None, "initial_intensity": None, "light": None}
    return {
        "bleaching": 1 - bleaching.last / bleaching.first,
        "initial_intensity": total_intensity * bleaching.first,
        "light": {"frames": bleaching.frames.tolist(), "mean": bleaching.shares.tolist()},
    }


def _of_the_frames(run: Reconstruction) -> Estimates:
    log = run.sums.log
    estimates: Estimates = {
        "frames": run.sums.frames,
        "independent_frames": run.sums.independent_frames,
        "average": log.averaged,
        "masked_pixels": int(np.count_nonzero(run.masked)),
        "seen": [[span.start, span.stop] for span in bounds_of(run.sums.seen_throughout())],
        "brightness": _brightness(run.sums, run.settings),
    }
    for correction in CORRECTIONS:
        estimates |= correction.estimates(log, run.optics.pixel_size)
    return estimates


def _of_the_psf(run: Reconstruction) -> Estimates:
    measured = run.measured
    model = run.support_fit.model
    return {
        "measured_fwhm": run.measured_fwhm,
        "measured_fwhm_error": measured.error if measured else None,
        "width_spread": measured.spread if measured else None,
        "haze": measured.long_lag_widening if measured else None,
        "mean_frame_fwhm": list(model.fwhm),
        "halo": run.intensity_fit.wing_share,
        "diffraction": run.psf.diffraction if run.psf else None,
        "focus_nm": focus_of(run),
        "aberrations": aberrations_of(run),
        "psf_varies": run.field is not None,
    }


def _of_the_fit(run: Reconstruction, na: float | None) -> Estimates:
    found = run.support_fit
    fitted = run.intensity_fit
    slope = _noise_slope(found.noise[run.usable], run.sums.mean[run.usable])
    estimates: Estimates = {
        "ridge": found.chosen.ridge,
        "cel0_share": found.chosen.cel0_share,
        "mu": fitted.mu,
        "converged": found.converged,
        "support_fraction": run.support_fraction,
        "fluctuation": run.fluctuation,
        "blinks": run.blinks,
        "noise_slope": slope / run.settings.gain,
        "residual": run.residual,
        "background_share": background_share(fitted.background, fitted.blurred, run.usable),
        "strength": None,
        "strength_origin": None,
        "filled_share": None,
        "section_nm": None,
    }
    if refinement := found.refinement:
        estimates["strength"] = refinement.regularisation
        estimates["strength_origin"] = refinement.origin
        estimates["filled_share"] = refinement.filled
        estimates["section_nm"] = section_thickness(found.model, na, refinement.fluctuation)
    return estimates


def _noise_slope(noise: np.ndarray, mean: np.ndarray) -> float:
    """The noise's variance for each count of light, by least squares."""
    centred = mean.astype(float) - mean.mean(dtype=float)
    return max(float(centred @ noise) / (float(centred @ centred) or 1.0), 0.0)


def _brightness(sums: Sums, settings: Settings) -> BrightnessCurve:
    times = np.mean(sums.log.spans, axis=1)
    step = -(-len(times) // _CURVE_POINTS)
    counts = ndimage.uniform_filter1d(np.array(sums.log.brightness), step)[::step]
    levels = (counts - settings.offset) / settings.gain
    return {"frames": times[::step].tolist(), "mean": levels.tolist()}
