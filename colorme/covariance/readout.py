"""Readout crosstalk: each pixel leaks into the next ones of its row or column.

No PSF passes the finest detail. So the frames' finest detail along one axis is noise alone, even
where the sample fills the field, and its correlation along the other axis is the camera's doing.
"""

import math
from collections.abc import Iterable
from typing import TypedDict

import numpy as np
from scipy import ndimage

from .mask import inpainted
from .sampling import middle

LINES = "columns", "rows"  # along which each axis runs
TAPS = 4
_ORDER = 6  # of the difference that keeps the finest detail
NOISE_SAMPLE = 64  # pixels a side
_SIGNIFICANT = 5.0  # standard errors
_SLIGHT = 0.02  # a correlation of neighbours that does no harm
_MOST = 0.3  # More is an interpolation's, which leaves too little to restore.


class Crosstalk(TypedDict):
    """`taps` undo it along `axis`: 0 is down the columns. They reach back if `forward`."""

    axis: int
    correlation: float
    taps: list[float]
    forward: bool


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
    return max(_SIGNIFICANT / math.sqrt(noise["samples"]), _SLIGHT)


def crosstalk_axis(noise: FineNoise) -> int | None:
    """The axis whose noise has more correlation than the other's, and over one pixel only.

    Very bright blinking leaks into the finest detail too, but that reaches two pixels.
    """
    correlations = np.array(noise["correlations"])
    least = chance(noise)
    axis = int(abs(correlations[:, 1]).argmax())
    other = correlations[1 - axis]
    excess = correlations[axis] - other
    short = abs(excess[1]) > least and excess[2] < (abs(excess[1]) + least) / 5
    alone = abs(other[1]) < max(abs(excess[1]) / 4, least / 2) or other[2] > other[1] / 4 > 0
    return axis if short and alone else None


def find_crosstalk(noise: FineNoise | None) -> Crosstalk | None:
    if noise is None or (axis := crosstalk_axis(noise)) is None:
        return None
    taps, correlation = _whitening_filter(noise, axis)
    # Where the movie cannot tell, either way restores the same picture, a little shifted.
    forward = bool(noise["skew"][axis] * np.sign(correlation) < 1.5)
    crosstalk: Crosstalk = {
        "axis": axis,
        "correlation": correlation,
        "taps": taps,
        "forward": forward,
    }
    return crosstalk if abs(correlation) <= _MOST else None


def revised(crosstalk: Crosstalk | None, left: FineNoise | None) -> Crosstalk | None:
    """Refine the `crosstalk` from the noise that is `left` after its removal from more frames."""
    if crosstalk is None or left is None:
        return crosstalk or find_crosstalk(left)
    axis = crosstalk["axis"]
    better = crosstalk.copy()
    # Undone the wrong way, it leaves no correlation, but twice the skew.
    against = (
        left["skew"][axis] * np.sign(crosstalk["correlation"]) * (2 * crosstalk["forward"] - 1)
    )
    better["forward"] ^= bool(against > _SIGNIFICANT / 2)
    more, correlation = _whitening_filter(left, axis)
    if _SIGNIFICANT / math.sqrt(left["samples"]) < abs(correlation) < crosstalk["correlation"] / 4:
        taps = np.convolve(crosstalk["taps"], more)[:TAPS]
        better["taps"] = (taps / taps.sum()).tolist()
        better["correlation"] += correlation
    return better


def _whitening_filter(noise: FineNoise, axis: int) -> tuple[list[float], float]:
    """The taps that make the one axis like the other, and the correlation that they remove."""
    correlations = np.array(noise["correlations"])
    correlations[1 - axis, 1:] *= correlations[1 - axis, 1] > chance(noise) / 2
    spectra = np.maximum(np.fft.hfft(correlations, 16 * TAPS), _SLIGHT)
    along = np.fft.ihfft(spectra[axis] / spectra[1 - axis]).real[:TAPS]
    lags = np.arange(TAPS - 1)
    taps = np.r_[1, -np.linalg.solve(along[abs(lags - lags[:, None])], along[1:])]
    return (taps / taps.sum()).tolist(), float(along[1] / along[0])


def remove_crosstalk(
    frames: np.ndarray, crosstalk: Crosstalk, level: np.ndarray | float = 0.0
) -> np.ndarray:
    """`level` was taken from every frame, and stays so. Pixels that never change stay apart."""
    taps = np.r_[crosstalk["taps"][::-1], np.zeros(TAPS - 1)]
    taps = taps if crosstalk["forward"] else taps[::-1]
    live = (frames != frames[0]).any(axis=0)
    if not live.any():
        return frames

    def restored(images: np.ndarray) -> np.ndarray:
        output = np.result_type(images, np.float32)
        return ndimage.correlate1d(
            inpainted(images, live), taps, crosstalk["axis"] - 2, output, "nearest"
        )

    corrected = restored(frames)
    if np.ndim(level):
        corrected += restored(np.asarray(level)) - level
    corrected[:, ~live] = frames[:, ~live]
    return corrected
