"""The noise in the frames' finest detail.

No PSF passes the finest detail. So the frames' finest detail along one axis is noise alone, even
where the sample fills the field, and its correlation along the other axis is the camera's doing.
"""

import math
from collections.abc import Iterable
from typing import TypedDict

import numpy as np
from scipy import ndimage

from .sampling import middle

TAPS = 4
_ORDER = 6  # of the difference that keeps the finest detail
NOISE_SAMPLE = 64  # pixels a side
SIGNIFICANT = 5.0  # standard errors
SLIGHT = 0.02  # a correlation of neighbours that does no harm


class FineNoise(TypedDict):
    """Of the finest detail across each axis, in plain values.

    correlations : (2, TAPS), of pixels so far apart along the axis.
    skew : (2,), in standard errors. It is positive if noise goes on into the pixel before.
    samples : how many independent values there were.
    variance : the typical one, in counts².
    """

    correlations: list[list[float]]
    skew: list[float]
    samples: float
    variance: float


def noise_sample(frames: np.ndarray) -> np.ndarray:
    """All that `fine_noise` needs of frames that have not been screened."""
    sample = middle(frames, NOISE_SAMPLE)
    return sample[np.isfinite(sample).all(axis=(1, 2)) & sample.any(axis=(1, 2))]


def fine_noise(frames: np.ndarray, level: np.ndarray | float = 0.0) -> FineNoise | None:
    """From the differences of pairs of frames, which hold no pattern and no slow change.

    `level` was taken from every frame.
    """
    sample = middle(frames, NOISE_SAMPLE)[: len(frames) // 2 * 2]
    changes = np.subtract(sample[1::2], sample[::2], dtype=np.result_type(sample, np.float32))
    if min(changes.shape[1:]) <= 2 * _ORDER or not changes.any():
        return None
    unit = float(abs(changes).max())
    mean = sample.mean(axis=0, dtype=float)
    mean += middle(np.broadcast_to(level, (1, *frames.shape[1:])), NOISE_SAMPLE)[0]
    changes = (changes / unit).astype(np.float32)
    down = _along_rows(np.ascontiguousarray(changes.swapaxes(1, 2)), mean.T)
    across = _along_rows(changes, mean)
    if not (down and across):
        return None
    return {
        "correlations": down["correlations"] + across["correlations"],
        "skew": down["skew"] + across["skew"],
        "samples": min(down["samples"], across["samples"]),
        "variance": min(down["variance"], across["variance"]) * unit**2 / 2,
    }


def _along_rows(changes: np.ndarray, mean: np.ndarray) -> FineNoise | None:
    """For that one axis."""
    detail = np.diff(changes, _ORDER, axis=1) / math.comb(2 * _ORDER, _ORDER) ** 0.5
    width = detail.shape[2] - TAPS + 1
    own = np.einsum("tyx,tyx->yx", detail, detail).astype(float)
    lit = ndimage.minimum_filter1d(own > 0, 2 * TAPS - 1)[:, :width]
    if not lit.any():
        return None
    # Each pair is scaled by its own variance, so no spike or hot pixel counts more than the next.
    pairs = []
    for lag in range(TAPS):
        here = np.s_[..., :width]
        there = np.s_[..., lag : lag + width]
        products = np.einsum("tyx,tyx->yx", detail[here], detail[there])
        pairs.append(2 * products[lit] / (own[here] + own[there])[lit])
    # What two pixels share is the shot noise of the one that is read first.
    light = ndimage.gaussian_filter1d(mean, 1, axis=0)[_ORDER // 2 : -_ORDER // 2]
    level = ndimage.uniform_filter(own, 2 * TAPS - 1)[:, :width][lit]
    terms = (pairs[1] - pairs[1].mean()) * np.diff(light)[:, :width][lit] / level
    return {
        "correlations": [[float(pair.mean()) for pair in pairs]],
        "skew": [float(terms.sum() / (math.sqrt(3 * (terms**2).sum()) or 1))],
        "samples": len(changes) * len(level) / 3,  # The difference leaves a third of the detail.
        "variance": float(np.median(level)) / len(changes),
    }


def pooled(parts: Iterable[FineNoise | None]) -> FineNoise | None:
    found = [part for part in parts if part]
    if not found:
        return None
    samples = np.array([part["samples"] for part in found])
    shares = samples / samples.sum()
    return {
        "correlations": np.tensordot(shares, [one["correlations"] for one in found], 1).tolist(),
        "skew": (np.sqrt(shares) @ [one["skew"] for one in found]).tolist(),
        "samples": float(samples.sum()),
        "variance": float(shares @ [one["variance"] for one in found]),
    }


def chance(noise: FineNoise) -> float:
    """The size below which a correlation is chance, or does no harm."""
    return max(SIGNIFICANT / math.sqrt(noise["samples"]), SLIGHT)
