"""Grey morphology with a square of odd `side`, cut at the border.

These equal scipy.ndimage's, which take several times as long.
"""

import numpy as np


def dilated(image: np.ndarray, side: int) -> np.ndarray:
    return _extremes(np.maximum, image, side)


def eroded(image: np.ndarray, side: int) -> np.ndarray:
    return _extremes(np.minimum, image, side)


def opened(image: np.ndarray, side: int) -> np.ndarray:
    return dilated(eroded(image, side), side)


def _extremes(pick: np.ufunc, image: np.ndarray, side: int) -> np.ndarray:
    image = np.pad(image, side // 2, "edge")
    covered = 1
    while covered < side:  # Each round doubles the square.
        step = min(covered, side - covered)
        image = pick(image[step:], image[:-step])
        image = pick(image[:, step:], image[:, :-step])
        covered = covered + step
    return image
