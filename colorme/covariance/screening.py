"""What is checked on frames before they enter the statistics."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError

# Squares of anything beyond do not fit float32.
_SMALLEST = 1e-15
_LARGEST = 1e15
_FEW_EMITTERS = 100  # pixels lit


@dataclass(frozen=True)
class Screened:
    """`kept` marks the frames that are not blank; `at_peak` counts the values equal to `peak`."""

    kept: np.ndarray
    peak: float
    at_peak: int


def screen(frames: np.ndarray, first: int) -> Screened:
    """Check frames (T, H, W), which are numbered from `first`."""
    lowest = frames.min(axis=(1, 2))
    highest = frames.max(axis=(1, 2))
    finite = np.isfinite(lowest) & np.isfinite(highest)
    if not finite.all():
        frame = int(finite.argmin())
        row, column = np.argwhere(~np.isfinite(frames[frame]))[0]
        raise InputError(
            f"Frame {first + frame} holds NaN or infinity, at row {row}, column {column}. Replace "
            "such values, or leave them out with --frames (frames=) or --roi (roi=)."
        )
    extreme = max(abs(float(lowest.min())), abs(float(highest.max())))
    if extreme > _LARGEST or 0 < extreme < _SMALLEST:
        raise InputError(f"The movie's values reach {extreme:.3g}. Scale them to camera counts.")
    kept = lowest < highest
    if not kept.all() and _can_go_dark(frames, kept, highest):
        kept[:] = True
    peak = highest[kept].max() if kept.any() else -np.inf
    at_peak = sum(
        np.count_nonzero(frames[n] == peak) for n in np.flatnonzero(kept & (highest == peak))
    )
    return Screened(kept, float(peak), int(at_peak))


def _can_go_dark(frames: np.ndarray, varied: np.ndarray, highest: np.ndarray) -> bool:
    """A flat frame is real data in a noiseless movie of so few emitters that all can be off."""
    level = float(highest[~varied][0])
    for n in np.flatnonzero(varied):
        light = abs(frames[n].astype(float) - level)
        if np.count_nonzero(light > 0.02 * light.max()) < min(_FEW_EMITTERS, light.size / 2):
            return True
    return False
