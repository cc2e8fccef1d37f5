"""What only a series as a whole can show: drift, bleaching, and a focus that changes."""

from collections.abc import Iterable

import numpy as np

from ..codes import Code
from ..diagnostics import Diagnostic, doubtful, note
from ..estimates import SeriesDrift
from ..motion import drift
from ..motion.drift import HARMFUL_SHIFT
from ..variants import MAX_WIDTH_RATIO

_NOTABLE_BLEACHING = 0.2  # of the first window's light

# A doubt, and for each window whether it stands against it.
Doubt = tuple[Diagnostic, np.ndarray]


def drift_between(
    means: Iterable[np.ndarray], windows: list[int], pixel_size: float
) -> SeriesDrift | None:
    """From the mean frames of these `windows`. None if they show too little."""
    path = drift.between([drift.thumbnail(mean) for mean in means])
    if path is None:
        return None
    return {
        "windows": np.interp(path.times, range(len(windows)), windows).tolist(),
        "shifts": (path.shifts * pixel_size).tolist(),
        "significant": path.significant,
    }


def check_series_drift(distances: np.ndarray, fwhm: float, tried: bool) -> Doubt | None:
    """`distances` are each window's from the first, in nm."""
    moved = distances >= HARMFUL_SHIFT * fwhm
    if not moved.any():
        return None
    cure = 'Remove that with --drift correct (drift="correct").'
    if tried:
        cure = "That could not be corrected, so draw the shapes for each window."
    wording = (
        "The sample drifted by {nm:.0f} nm over the series, so a fixed region or "
        f"line does not stay on its structure. {cure}"
    )
    return doubtful(Code.SERIES_DRIFT, wording, nm=distances.max()), moved


def check_channels_drift(corrections: np.ndarray, fwhm: float) -> Doubt | None:
    """`corrections` (T, Z, C, 2) are in nm, and NaN where a result failed."""
    pairs = np.linalg.norm(corrections[:, :, None] - corrections[:, :, :, None], axis=-1)
    distances = np.nan_to_num(pairs).max(axis=(1, 2, 3))
    apart = distances >= HARMFUL_SHIFT * fwhm
    if not apart.any():
        return None
    wording = (
        "The channels moved apart by up to {nm:.0f} nm, which no stage does. Each "
        "was moved back on its own, so do not compare their places. To keep those, give --drift "
        'warn (drift="warn").'
    )
    return doubtful(Code.CHANNELS_DRIFT, wording, nm=distances.max()), apart


def check_focus(widths: np.ndarray) -> Doubt | None:
    """`widths` are the PSF's in each window of one channel and plane, and NaN where it failed."""
    narrowest = np.fmin.reduce(widths)
    wide = widths > MAX_WIDTH_RATIO * narrowest
    if not wide.any():
        return None
    wording = (
        "The PSF is up to {widest:.0f} nm wide in some windows, and {narrowest:.0f} "
        "nm in the sharpest. The focus changed, or the windows are planes of a stack. Take those "
        "that are in focus with --frames (frames=)."
    )
    doubt = doubtful(Code.SERIES_FOCUS, wording, widest=widths[wide].max(), narrowest=narrowest)
    return doubt, wide


def check_series_bleaching(lost: dict[str, float]) -> Diagnostic | None:
    """`lost` has the share of the light for each channel's name, which may be empty."""
    falls = [
        f"{share:.0%}{f' in {channel}' * bool(channel)}"
        for channel, share in lost.items()
        if share >= _NOTABLE_BLEACHING
    ]
    if not falls:
        return None
    return note(
        Code.BLEACHING,
        "The light falls by {falls} from the first window to the last. Intensities "
        "are not corrected for bleaching; a region's share of the total is free of it.",
        falls=" and ".join(falls),
    )
