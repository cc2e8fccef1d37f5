"""Small parts of a block of frames, on which its faults are looked for."""

import numpy as np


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
