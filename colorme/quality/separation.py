"""The least distance at which two lines separate under a movie's conditions.

Both laws were fitted to simulated line pairs, and benchmarks/trust.py checks them on others.
"""

from ..estimates import ResolutionEstimate
from ..support.fit import RefinementDiagnostics
from .period import half_contrast_period, lens_period
from .reconstruction import Reconstruction

_CLOSEST = 0.7  # pixels: under any PSF, the refinement separates no closer lines
_MORE_FRAMES = 4  # the factor that advice is given for
_MAPS = {"offset": "a dark frame", "gain": "a gain map"}


def stated_resolution(run: Reconstruction) -> ResolutionEstimate:
    model = run.support_fit.model
    grid_limit = 2 * model.pixel_size / run.settings.upsample
    solver_limit = _CLOSEST * model.pixel_size if run.support_fit.refinement else 0
    return {
        "nm": max(least_distance(run), grid_limit, solver_limit),
        "period_nm": max(half_contrast_period(run), grid_limit),
        "withheld": None,
        "ring_nm": None,
        "lens_period_nm": lens_period(model),
    }


def withheld(reason: str) -> ResolutionEstimate:
    return {"nm": None, "period_nm": None, "withheld": reason}


def least_distance(run: Reconstruction, frame_factor: float = 1, contrast: float = 0) -> float:
    """In nm, with `frame_factor` times the frames, and with this `contrast` if one is given."""
    frames = frame_factor * run.sums.independent_frames
    if refinement := run.support_fit.refinement:
        widths = _refined_law(frames, contrast or refinement.contrast, refinement)
    else:
        widths = _unrefined_law(frames, run.fluctuation)
    return float(widths * max(run.support_fit.model.fwhm))


def advice(run: Reconstruction) -> tuple[str, dict[str, float]]:
    """What would sharpen the picture most, and how far: a wording and its values."""
    refinement = run.support_fit.refinement
    cure = "About {more_frames:,} frames"
    values: dict[str, float] = {"more_frames": rounded(_MORE_FRAMES * run.sums.frames)}
    if refinement and refinement.clear_contrast > refinement.contrast:
        # More frames would not lessen the camera's fixed pattern.
        better = least_distance(run, _MORE_FRAMES)
        flat_fielded = least_distance(run, contrast=refinement.clear_contrast)
        lacking = [name for name in _MAPS if name not in run.pixel_maps]
        if lacking and flat_fielded < better:
            maps = " and ".join(_MAPS[name] for name in lacking)
            cure = f"{maps.capitalize()}, given as {' and '.join(lacking)},"
            values = {}
            better = flat_fielded
    else:
        contrast = refinement.contrast * _MORE_FRAMES**0.5 if refinement else 0
        better = least_distance(run, _MORE_FRAMES, contrast)
    wording = cure + " would take the resolution from {nm:.0f} to {better_nm:.0f} nm."
    return wording, values | {"nm": least_distance(run), "better_nm": better}


def rounded(count: float) -> int:
    """To two digits."""
    return round(float(f"{count:.2g}"))


def _refined_law(frames: float, contrast: float, refinement: RefinementDiagnostics) -> float:
    """In PSF widths. The mean frame's and the covariance's information add, and saturate."""
    contrast = contrast / (1 + contrast / 290)
    blinking = refinement.fluctuation / (1 + refinement.fluctuation / 5.3)
    information = contrast**2 + 16.5 * frames * blinking**2 + 1
    return float(2.38 * information**-0.173 * refinement.scale**0.076)


def _unrefined_law(frames: float, blinking: float) -> float:
    return float(0.9 * (frames * min(max(blinking, 1e-9), 60)) ** -0.13)
