"""Moving a frame by a smooth field of shifts, so that its noise stays white.

Ordinary interpolation dims the finest detail, so neighbours would share noise, which passes for
blinking. These filters change only the phase.
"""

from functools import cache

import numpy as np
from scipy import fft

from .._core.warp import FRACTIONS, TAPS, warp_rows

CELL = 4  # pixels between the nodes of a field
# In cycles a pixel. No short filter can turn the phase up to ½, so from here it turns back.
_EXACT = 0.4


def cells_of(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(-(-size // CELL) for size in shape)


def warped(image: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """out[p] = image[p + shift], as float32.

    shifts : rows and columns, (2, *`cells_of`), or (2, 1, 1) for the whole image.
    """
    shifts = np.broadcast_to(shifts, (2, *cells_of(image.shape)))
    down, across = np.pad(shifts.astype(np.float32), ((0, 0), (1, 1), (1, 1)), "edge")
    # The rows are moved first, while each still lies `down` from its place.
    across -= down * np.gradient(across, CELL, axis=0)
    image = np.ascontiguousarray(image, np.float32)
    for nodes in (across, np.ascontiguousarray(down.T)):
        out = np.empty(image.shape[::-1], np.float32)
        warp_rows(image, nodes, CELL, _filters(), out)
        image = out
    return image


def by_pixel(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    whole = np.broadcast_to(cells, cells_of(shape))
    return whole.repeat(CELL, 0).repeat(CELL, 1)[: shape[0], : shape[1]]


def stays_inside(shifts: np.ndarray, shape: tuple[int, ...], border: int = 0) -> np.ndarray:
    """The pixels that all these `shifts` (N, 2, cells, cells) take from so far within the frame."""
    inside = np.ones(shape, bool)
    for axis, places in enumerate(np.indices(shape, np.float32, sparse=True)):
        room = shape[axis] - border - 1 / 2 - places
        inside &= by_pixel(shifts[:, axis].min(axis=0), shape) > border - 1 / 2 - places
        inside &= by_pixel(shifts[:, axis].max(axis=0), shape) < room
    return inside


@cache
def _filters() -> np.ndarray:
    f = fft.rfftfreq(FRACTIONS)
    fractions = np.linspace(-1 / 2, 1 / 2, FRACTIONS + 1)[:, None]
    kept = np.cos(np.interp(f, (_EXACT, 1 / 2), (0, np.pi / 2))) ** 2
    taps = fft.irfft(np.exp(-2j * np.pi * f * fractions * kept))
    taps = np.roll(taps, TAPS // 2, axis=1)[:, :TAPS]
    return np.asarray(taps / taps.sum(axis=1, keepdims=True), np.float32)
