"""Jitter of the stage from frame to frame.

A frame that is shifted by δ changes by δ·∇ȳ, which the covariance would draw as a line on either
side of every structure. So δ(t) is projected out of every pixel, like the lamp's flicker.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from ...codes import Code
from ...diagnostics import Diagnostic, corrected, doubtful
from ...estimates import Estimates
from ...motion.cells import motion_weights, sums_by_cell
from ...motion.drift import HARMFUL_SHIFT
from ...optics.optics import Optics
from ..block import Block
from ..frame_log import FrameLog
from ..sampling import PATCH, Sample
from .correction import Correction

if TYPE_CHECKING:
    from ..sums import Sums

_CELL = 8
_SHARED = 0.4  # correlation of δ between the halves of the field; blinking gives 0 ± 0.12


class Vibration(Correction):
    def remove(self, block: Block) -> Block:
        series, variance = find_vibration(block.sample)
        block.found.vibration.append(variance)
        return block.without(series)

    def diagnose(self, sums: "Sums", usable: np.ndarray, optics: Optics) -> Iterator[Diagnostic]:
        nm = sums.log.typical_vibration() * optics.pixel_size
        if nm >= HARMFUL_SHIFT * min(optics.fwhm):
            yield doubtful(
                Code.VIBRATION,
                "The sample shook or jumped by {nm:.0f} nm rms, too much to correct in full. "
                "Steady the stage.",
                nm=nm,
            )
        elif nm:
            yield corrected(Code.VIBRATION, "A vibration of {nm:.1f} nm rms was removed.", nm=nm)

    def estimates(self, log: FrameLog, pixel_size: float) -> Estimates:
        return {"vibration": log.typical_vibration() * pixel_size}


def find_vibration(sample: Sample) -> tuple[list[np.ndarray], float]:
    """The series to project out, and δ's variance on one axis in pixels². Nothing, if by chance."""
    frames = len(sample.series)
    if frames < 16 or min(sample.mean.shape) < 2 * _CELL:
        return [], 0.0
    moments, normals, places = _moments(sample)
    if not normals.any():
        return [], 0.0

    def shifts(chosen: np.ndarray) -> np.ndarray:
        normal = normals[chosen].sum(axis=0)
        normal += (1e-3 * np.trace(normal) + 1e-30) * np.eye(2)
        return np.linalg.solve(normal, moments[chosen].sum(axis=0))

    # Places far apart share a shift of the stage, and no emitter. A cut along a structure would
    # leave them only its two wings, so the cut that leaves them the most is taken.
    weights = np.trace(normals, axis1=1, axis2=2)
    cuts = (_either_side(place, weights) for place in places.T)
    one, other = map(shifts, max(cuts, key=lambda sides: (sides @ weights).min()))
    shared = float(np.vdot(one, other))
    correlation = shared / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-30)
    if correlation < _SHARED * max(1, (64 / frames) ** 0.5):
        return [], 0.0
    down, right = shifts(weights >= 0)
    # Beside a bright bead, or past a tenth of a pixel, the second order shows too.
    second_order = [down**2, right**2, down * right] if frames >= 32 else []
    return [down, right, *second_order], shared / one.size


def _either_side(place: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(2, cells): which lie before the weighted median of their `place`, and which after it."""
    middle = np.quantile(place, 1 / 2, weights=weights, method="inverted_cdf")
    return np.stack([place < middle, place > middle])


def _moments(sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's terms of the weighted regression on ∇ȳ, and its (row, column)."""
    mean = sample.mean
    weight = motion_weights(sample.power)
    # Edges that do not move with the sample, such as those of padding, give no slope.
    weight *= ndimage.minimum_filter(sample.power > 0, 5, mode="constant")
    if sample.seams:
        weight[:, (np.arange(mean.shape[1]) + 2) % PATCH < 4] = 0  # Nor do the patches' seams.
    slopes = np.stack([ndimage.correlate1d(mean, [1, -8, 0, 8, -1], axis) / 12 for axis in (0, 1)])
    rows, columns = (size // _CELL for size in mean.shape)
    weighted = slopes * weight

    def sums(images: np.ndarray) -> np.ndarray:
        whole_cells = sums_by_cell(images, weighted, _CELL)[:rows, :columns]
        return whole_cells.reshape(rows * columns, len(images), 2).swapaxes(1, 2).astype(float)

    return sums(sample.series), sums(slopes), np.argwhere(np.ones((rows, columns)))
