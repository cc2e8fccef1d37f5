"""Noise that a whole row or column of the camera shares."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from ...codes import Code
from ...diagnostics import Diagnostic, corrected
from ...estimates import Estimates
from ...optics.optics import Optics
from ..block import Block
from ..frame_log import FrameLog
from ..products import products_of
from ..sampling import detrended
from .correction import Correction
from .shared_light import find_shared_light, most_series

if TYPE_CHECKING:
    from ..sums import Sums

# Pixels in which line noise is looked for.
_LINES = 32
_LENGTH = 64
_GAP = 8
_SIGNIFICANT = 6.0  # standard errors


class LineNoise(Correction):
    def remove(self, block: Block) -> Block:
        frames, variances = remove_line_noise(block.frames, block.basis)
        if any(variances) and find_shared_light(replace(block, frames=frames).sample):
            # Bands along the rows pass for their noise, but scale with the light. They must stay.
            bands = find_shared_light(block.sample)
            if len(bands) < most_series(len(frames)):  # True line noise takes any number.
                frames, variances = remove_line_noise(block.frames, block.without(bands).basis)
        block.found.line_noise.append(variances)
        return replace(block, frames=frames)

    def diagnose(self, sums: "Sums", usable: np.ndarray, optics: Optics) -> Iterator[Diagnostic]:
        lines = (Code.ROW_NOISE, "Row"), (Code.COLUMN_NOISE, "Column")
        for (code, name), counts in zip(lines, sums.log.typical_line_noise(), strict=True):
            if counts:
                wording = name + " noise of {counts:.2g} counts was removed."
                yield corrected(code, wording, counts=counts)

    def estimates(self, log: FrameLog, pixel_size: float) -> Estimates:
        return {"line_noise": log.typical_line_noise()}


def remove_line_noise(frames: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """The frames without the offsets that rows, then columns, share; and those two variances."""
    variances = []
    for line, turned in (("y", (0, 1, 2)), ("x", (0, 2, 1))):
        variances.append(_row_variance(frames.transpose(turned), basis))
        if variances[-1]:
            power = products_of(frames, basis, 0, slice(None), slice(None))[:, 0, 0]
            along = turned[2] - 1
            weights = _quiet_weights(power, along)
            offsets = detrended(np.einsum(f"tyx,yx->t{line}", frames, weights), basis)
            # Shrink the estimate. In full, its own error would give the row a negative covariance.
            error = (power * weights**2).sum(axis=along, dtype=float) / len(frames)
            offsets *= 1 - np.sqrt(error / (error + variances[-1]))
            frames = frames - np.expand_dims(offsets, along + 1)
    return frames, variances


def _row_variance(frames: np.ndarray, basis: np.ndarray) -> float:
    """The variance of the rows' offsets, or zero if it is not significant.

    It is the covariance of a row's two ends, after the next row is subtracted.
    """
    series = detrended(frames[:, :_LINES, :_LENGTH], basis)
    half = (series.shape[2] - _GAP) // 2
    if half < 4 or min(series.shape[:2]) < 8:
        return 0.0
    left, right = (
        np.diff(_quiet_means(part).astype(float), axis=1)
        for part in (series[..., :half], series[..., -half:])
    )
    products = left * right
    chance = np.sqrt(1.5 * (products**2).sum()) / products.size
    return float(products.mean() / 2) if products.mean() > _SIGNIFICANT * chance else 0.0


def _quiet_means(series: np.ndarray) -> np.ndarray:
    weights = _quiet_weights(np.einsum("tyx,tyx->yx", series, series), 1)
    return np.einsum("tyx,yx->ty", series, weights)


def _quiet_weights(power: np.ndarray, along: int) -> np.ndarray:
    """They sum to 1 along a line, and favour its pixels where nothing blinks."""
    power = power.astype(float)
    smooth = np.maximum(ndimage.uniform_filter(power, 3), 1e-6 * power.max() + 1e-100)
    weights = (power > 0) * (smooth.min() / smooth) ** 2
    return (weights / (weights.sum(axis=along, keepdims=True) + 1e-300)).astype(np.float32)
