"""How many frames to average, where the blinking is slow and lost in each frame's noise."""

import math

import numpy as np

from ..optics.patches import Patch, richest_patches, squares
from . import autocorrelation
from .block import BLOCK
from .camera import Camera, Crosstalk, Readout
from .corrections.shared_light import find_shared_light
from .sampling import detrended, rich_sample
from .sums import Sums
from .trends import extended, trend_basis

LONGEST = 4096  # frames that the choice is made on
_SIDE = 40  # pixels
_FEWEST = 16  # averages
_LEAST_Z = 6.0  # standard errors
_WORTHWHILE = 1.5  # times the evidence of the frames as they are
_FAST_BLINKING = 0.65  # the frame-to-frame correlation under which averaging gains little
_STEADY = 0.5  # pixels that the sample may drift within a block of averages


def most_average(sums: Sums) -> int:
    """The most frames that could be worth averaging. It is 1 if the blinking is clearly fast."""
    blocks = sums.log.autocorrelation
    most = min(sums.frames, LONGEST) // _FEWEST
    if most < 4 or not autocorrelation.may_outlast(blocks, _FAST_BLINKING):
        return 1
    path = sums.corrected_drift() or sums.measure_drift()
    travel = path.extent if path and path.significant else 0
    # What is left of a flow would pass for slow blinking.
    travel += sums.log.flow["travel"] if sums.log.flow else 0
    if travel > _STEADY:
        return max(min(most, int(_STEADY / travel * sums.frames / BLOCK)), 1)
    return most


def trial_patch(mean: np.ndarray) -> Patch:
    """Where to try averaging. Percentiles keep a bright bead from drawing the choice."""
    tops, lefts = (range(size % _SIDE // 2, size - _SIDE + 1, _SIDE) or [0] for size in mean.shape)

    def contrast(image: np.ndarray) -> float:
        return float(np.ptp(np.percentile(image, (50, 98))))

    return richest_patches(mean, squares(tops, lefts, _SIDE), richness=contrast)[0]


def best_average(patch: np.ndarray, most: int, crosstalk: Crosstalk | None) -> int:
    """The power of two, up to `most`, under which these frames' blinking stands out best."""
    evidence: list[float] = []
    camera = Camera(Readout(crosstalk))
    while len(patch) >= _FEWEST and 2 ** len(evidence) <= most:
        evidence.append(_evidence(patch, camera))
        patch = (patch[1::2] + patch[:-1:2]) / 2
    if not evidence or max(evidence) < max(_LEAST_Z, _WORTHWHILE * evidence[0]):
        return 1
    # The maximum is broad, so take the shortest average that comes near it.
    return int(2 ** np.argmax(np.array(evidence) > 0.9 * max(evidence)))


def without_shared_light(patch: np.ndarray) -> np.ndarray:
    """Few averages hide moving bands from their correction, and they would pass for blinking."""
    blocks = []
    for block in np.array_split(patch, -(-len(patch) // BLOCK)):
        trends = trend_basis(block, True)
        shared = find_shared_light(rich_sample(block, np.zeros(block.shape[1:]), trends))
        blocks.append(block - detrended(block, trends) + detrended(block, extended(trends, shared)))
    return np.concatenate(blocks)


def averages(
    frames: np.ndarray, numbers: np.ndarray, groups: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each run of frames in one group, and the number of its first frame."""
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    dtype = np.result_type(frames, np.float32)
    means = [
        part.mean(axis=0, dtype=float).astype(dtype)
        for part in np.split(frames, starts[1:])
        if len(part)
    ]
    return np.reshape(means, (-1, *frames.shape[1:])), numbers[starts]


def _evidence(frames: np.ndarray, camera: Camera) -> float:
    """The neighbours' covariance, in standard errors."""
    sums = Sums(2, True, camera, halves=False)
    sums.feed(sums.screen(frames))
    sums.close()
    lags = sums.lags(2).astype(float)
    own = lags[:-1, 0, 2, :-1]
    near = (lags[:-1, 1, 2, :-1] + lags[:-1, 0, 3, :-1]) / 2
    weight = 1 / np.maximum(own, np.quantile(own, 0.9) + 1e-30)
    chance = math.sqrt(
        float(((weight * own) ** 2).sum()) / (2 * max(sums.log.degrees_of_freedom, 1))
    )
    return float((weight * near).sum()) / (chance or math.inf)
