"""Small parts of a block of frames, on which its faults are looked for."""

import numpy as np

PATCH = 48  # pixels a side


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


def richest_patches(frames: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The four with most detail, of the frames and of the `level` taken from them, side by side."""
    height, width = frames.shape[1:]
    if max(height, width) <= 2 * PATCH:
        return frames, level
    tall, wide = min(height, PATCH), min(width, PATCH)
    glimpse = frames[len(frames) // 2] + level.astype(np.float32)
    blocks = glimpse[: height // tall * tall, : width // wide * wide].reshape(
        -1, tall, width // wide, wide
    )
    detail = blocks[:, ::4].std(axis=(1, 3))
    chosen = np.transpose(np.unravel_index(np.sort(detail.argsort(axis=None)[-4:]), detail.shape))
    parts = [np.s_[..., y * tall : (y + 1) * tall, x * wide : (x + 1) * wide] for y, x in chosen]
    return np.dstack([frames[part] for part in parts]), np.hstack([level[part] for part in parts])
