"""A first estimate of the defocused variance that fills a region, before anything is drawn.

CEL0 has no term for it, and would start the refinement with a carpet of emitters in its place.
"""

import numpy as np

from ..optics.morphology import opened
from ..optics.optics import DEFOCUSED_WIDTH, Optics
from ..optics.smoothing import local_mean

# In sigmas of the PSF, from the middle of a thin structure out of focus to where its light ends.
DEFOCUS_REACH = 1.5 * DEFOCUSED_WIDTH


def split_defocus(lags: np.ndarray, optics: Optics) -> tuple[np.ndarray, np.ndarray]:
    """The lags without the defocused variance, and that variance as emitters in each pixel.

    The covariance at lags 2 and 4 gives two equations for the core's and the defocused amount.
    """
    height = len(lags)
    reach = lags.shape[1] - 1
    width = lags.shape[3]
    if reach < 4 or min(height, width) < 8:
        return lags, np.zeros((height, width), np.float32)
    dy, dx = np.mgrid[: reach + 1, -reach : reach + 1]
    defocused = optics.core.widened(DEFOCUSED_WIDTH)
    core = optics.core.correlation(dy, dx)
    wide = defocused.correlation(dy, dx)
    estimates = []
    for near, far, near_place, far_place in (
        ((2, reach), (4, reach), np.s_[1:-3, 2:-2], np.s_[:-4, 2:-2]),
        ((0, reach + 2), (0, reach + 4), np.s_[2:-2, 1:-3], np.s_[2:-2, :-4]),
    ):
        left = core[near] * lags[:, *far][far_place] - core[far] * lags[:, *near][near_place]
        estimates.append(left / (core[near] * wide[far] - core[far] * wide[near]))
    window = DEFOCUSED_WIDTH * optics.psf_sigma
    level = local_mean(np.pad(np.mean(estimates, axis=0), 2, "edge"), window / 2)
    # Defocused variance about one structure is left to the refinement.
    level = opened(level, 2 * round(DEFOCUS_REACH * optics.psf_sigma) + 1)
    level = local_mean(np.maximum(level, 0), window / 2).astype(np.float32)
    clear = -level[:, None, None] * wide[..., None].astype(np.float32)
    clear *= lags != 0
    clear += lags
    return clear, level * np.float32(defocused.area)
