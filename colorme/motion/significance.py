"""Which cells move by more than chance. `count` is the number of runs."""

import numpy as np
from scipy import ndimage

from .drift import SLIGHT
from .evidence import POOL, Evidence, inverse, product, window

AT_ONE_PLACE = 60  # χ² that counts as motion. Chance gives 2, but with a long tail.
POOLED = 6  # likewise, on average over a `POOL`
_MANY_CELLS = 1024  # Among more, the highest χ² that chance gives grows about as their fourth root.
_WHOLLY = 3  # times the rest of a change, from which a shift explains it


def per_travel(count: int) -> float:
    """The first mode's squared amount, for one pixel of travel over so many runs."""
    return count / 12


def own_fits(evidence: Evidence, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each window's own amounts, if about a pixel of travel is expected, and their covariance."""
    covariance = inverse(evidence.precision + np.eye(2) / per_travel(count))
    return product(covariance, evidence.pull), covariance


def significant(evidence: Evidence, count: int) -> np.ndarray:
    fits, covariance = own_fits(evidence, count)
    squares = (fits * evidence.pull).sum(axis=-1)
    expected = (covariance * evidence.precision).sum(axis=(-1, -2)) / 2
    # The floor keeps a few faint cells from deciding.
    pooled = window(np.minimum(squares, AT_ONE_PLACE), POOL) / (window(expected, POOL) + 0.025)
    # Sparse dyes that take turns give a large χ² too, but a shift explains little of what they do.
    here = np.minimum(evidence.explained / evidence.left, _WHOLLY)
    about = np.minimum(window(evidence.explained, POOL) / window(evidence.left, POOL), _WHOLLY)
    at_one_place = AT_ONE_PLACE * max(1, len(here) * here.shape[1] / _MANY_CELLS) ** (1 / 4)
    is_real = (squares * here > at_one_place) | (pooled * about > POOLED)
    sure = (is_real & ((fits**2).sum(axis=-1) > SLIGHT**2 * per_travel(count))).any(axis=-1)
    return np.asarray(ndimage.binary_propagation(sure, mask=sure | (pooled > POOLED).any(axis=-1)))


def near(marked: np.ndarray, cells: float = POOL) -> np.ndarray:
    return ndimage.maximum_filter(marked, 2 * round(cells) + 1)
