"""Noise that neighbours share, which passes for blinking."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..codes import Code
from ..covariance import autocorrelation
from ..covariance.corrections.crosstalk import crosstalk_axis
from ..covariance.fine_noise import FineNoise, chance, pooled
from ..covariance.sums import Sums
from ..diagnostics import Diagnostic, doubtful, unusable

_SHARED_NOISE = 0.08  # correlation of neighbours
_NO_NOISE = 3e-4  # of the blinking's variance: what is shared there is the tail of the PSF
_LEAK = 0.01  # of the neighbours' covariance: the most that a PSF leaves in the finest detail
_FLOOR = 4.0  # times the quietest pixels' variance
_RAW_FRAMES = (
    'Give the raw frames, and use --drift correct (drift="correct") in place of registering.'
)


def check_correlations(sums: Sums) -> Iterator[Diagnostic]:
    variance = sums.variance()
    noise = sums.fine_noise
    if min(variance.shape) < 12 or not variance.any():
        return
    # A window's own readout may differ from the whole movie's.
    own = pooled(sums.log.fine_noise)
    if diagnostic := _check_crosstalk(noise, sums) or _check_crosstalk(own, sums):
        yield diagnostic
    elif shared := max(_shared_in_detail(noise), _shared_where_quiet(sums)):
        yield unusable(
            Code.SHARED_NOISE,
            "Neighbouring pixels share {shared:.0%} of their noise, which passes for blinking. "
            f"The frames were probably registered, resized or denoised. {_RAW_FRAMES}",
            shared=shared,
        )


def correlations(sums: Sums, *lags: tuple[int, int]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The correlation at each lag, and the variance that its two pixels have."""
    spread = np.sqrt(np.maximum(sums.variance(), 0))
    height, width = sums.mean.shape
    for (dy, dx), plane in zip(lags, sums.in_bands(sums.max_lag).planes(*lags), strict=True):
        own = spread[: height - dy, : width - dx] * spread[dy:, dx:]
        shared = plane[: height - dy, : width - dx] / sums.log.degrees_of_freedom
        yield shared / (own + np.float32(1e-6) * own.max() + 1e-30), own


def _check_crosstalk(noise: FineNoise | None, sums: Sums) -> Diagnostic | None:
    """For noise that is still correlated along one axis, after any correction."""
    if noise is None:
        return None
    crosstalk = sums.log.crosstalk
    axis = crosstalk_axis(noise)
    if axis is not None:
        shared = noise["correlations"][axis][1] - max(noise["correlations"][1 - axis][1], 0)
    elif crosstalk and sums.log.fine_noise:
        # Crosstalk is the same in all frames, and the effect of registering is not.
        axis = crosstalk["axis"]
        blocks = sums.log.fine_noise
        left = np.array([block["correlations"][axis][1] for block in blocks])
        changes = abs(left - np.median(left)) - [chance(block) for block in blocks]
        varies = np.mean(changes > _SHARED_NOISE / 2) > 0.1
        shared = crosstalk["correlation"] if varies else 0.0
    else:
        return None
    if abs(shared) < _SHARED_NOISE:
        return None
    doubt = unusable if abs(shared) > 2 * _SHARED_NOISE else doubtful
    return doubt(
        Code.CROSSTALK,
        "Neighbours along each {line} share {shared:.0%} of their noise, which "
        "passes for blinking. If these frames are raw, the camera's readout crosstalk smears too "
        f"much or too unevenly to correct: choose a slower readout. If not: {_RAW_FRAMES}",
        line=("column", "row")[axis],
        shared=shared,
    )


def _shared_in_detail(noise: FineNoise | None) -> float:
    """The neighbours' correlation in the finest detail, if it is shorter than any PSF's."""
    if noise is None:
        return 0.0
    _, near, next_but_one, _ = max(noise["correlations"], key=lambda lags: lags[1])
    least = chance(noise)
    return near if near > max(_SHARED_NOISE, least) and next_but_one < near / 8 - least / 2 else 0.0


def _shared_where_quiet(sums: Sums) -> float:
    """The quietest neighbours' correlation, unless it comes from blinking that fills the field."""
    shared = 0.0
    typical = 0.0
    for correlation, own in correlations(sums, (0, 1), (1, 0)):
        quiet = (own > 0) & (own <= np.quantile(own[own > 0], 0.25)) if own.any() else own > 0
        enough = np.count_nonzero(quiet) * sums.log.degrees_of_freedom > (5 / _SHARED_NOISE) ** 2
        if enough and np.median(own[quiet]) > _NO_NOISE * np.quantile(own, 0.99):
            shared = max(shared, float(np.median(correlation[quiet])))
            typical = max(typical, float(np.median(correlation * own)))
    lasting = autocorrelation.quiet_correlation(sums.log.autocorrelation)
    noise = sums.fine_noise
    if shared <= _SHARED_NOISE or lasting is None or lasting >= 0.15 * shared:
        return 0.0
    # Many pixels have about the noise's variance. Under the tails of blinking it varies widely.
    variance = ndimage.uniform_filter(sums.variance(), 3)[
        ndimage.minimum_filter(sums.variance() > 0, 3)
    ]
    if variance.size and np.quantile(variance, 0.25) > _FLOOR * np.quantile(variance, 0.05):
        return 0.0
    if noise is None:
        return shared
    # Blinking may not outlast a frame, but it leaves the camera's own noise in the finest detail.
    near = max(lags[1] for lags in noise["correlations"])
    leak = min(_LEAK * typical / noise["variance"], 0.25)
    # Smoothed frames that were rounded to whole counts have a variance of 1/12 there.
    rounding = 0.25 < 3 * noise["variance"] < 1 and noise["variance"] < typical / 10
    return shared if rounding or near > leak + chance(noise) else 0.0
