"""Small parts of a block of frames, on which its faults are looked for."""

from dataclasses import dataclass

import numpy as np

from ..optics.patches import richest_patches, squares

PATCH = 48  # pixels a side


@dataclass(frozen=True)
class Sample:
    """The part of a block in which motion and shared light are looked for.

    series : (T, rows, columns), detrended.
    mean, power : its mean frame, and each pixel's sum of squares in `series`.
    seams : whether it is patches side by side, and not the whole frame.
    """

    series: np.ndarray
    mean: np.ndarray
    power: np.ndarray
    seams: bool


def detrended(frames: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The frames as float32, less their projection on the orthonormal `basis` (T, N)."""
    series = frames.astype(np.float32).reshape(len(frames), -1)
    series -= series[0].copy()
    series -= basis @ (basis.T @ series)
    return series.reshape(frames.shape)


def some_rows(frames: np.ndarray, pixels: int) -> np.ndarray:
    """Evenly spread whole rows, with about so many pixels in all."""
    step = max(1, min(frames.shape[1] * frames.shape[2] // pixels, frames.shape[1]))
    return frames[:, step // 2 :: step]


def middle(frames: np.ndarray, side: int) -> np.ndarray:
    """A square in the middle of each frame, or as much of it as there is."""
    top, left = (max(size - side, 0) // 2 for size in frames.shape[1:])
    return frames[:, top : top + side, left : left + side]


def taper(size: int) -> np.ndarray:
    """A window that keeps a strong frequency from leaking into distant ones."""
    return np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)


def rich_sample(frames: np.ndarray, level: np.ndarray, basis: np.ndarray) -> Sample:
    """Of the whole frame if it is small. `level` is an image that was taken from every frame."""
    seams = max(level.shape) > 2 * PATCH
    if seams:
        frames, level = _four_patches(frames, level)
    series = detrended(frames, basis)
    return Sample(series, frames.mean(axis=0, dtype=float) + level, sum_of_squares(series), seams)


def sum_of_squares(series: np.ndarray) -> np.ndarray:
    return np.einsum("tyx,tyx->yx", series, series).astype(float)


def _four_patches(frames: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The richest, side by side."""
    one_frame = frames[len(frames) // 2] + level.astype(np.float32)
    tops, lefts = (range(0, max(size - PATCH, 0) + 1, PATCH) for size in level.shape)
    chosen = richest_patches(one_frame, squares(tops, lefts, PATCH), 4, lambda one: one[::4].std())
    chosen.sort(key=lambda patch: (patch[0].start, patch[1].start))
    return np.dstack([frames[:, *one] for one in chosen]), np.hstack([level[one] for one in chosen])
