"""A first estimate of the blinking haze that fills a region, before anything is drawn.

CEL0 has no term for haze, and would start the refinement with a carpet of emitters in its place.
"""

import numpy as np

from ..optics.extremes import opened
from ..optics.psf import DEFOCUSED_WIDTH, Optics
from ..optics.smoothing import local_mean

# In sigmas of the PSF, from the middle of a thin structure out of focus to where its own glow ends.
# What reaches further is a haze, or a filled body.
GLOW_REACH = 1.5 * DEFOCUSED_WIDTH


def split_haze(lags: np.ndarray, optics: Optics) -> tuple[np.ndarray, np.ndarray]:
    """The lags without the haze, and the haze's variance as that of emitters in each pixel.

    It is found from how much slower than the core's the covariance falls from lag 2 to lag 4.
    """
    height = len(lags)
    reach = lags.shape[1] - 1
    width = lags.shape[3]
    if reach < 4 or min(height, width) < 8:
        return lags, np.zeros((height, width), np.float32)
    dy, dx = np.mgrid[: reach + 1, -reach : reach + 1]
    defocused = optics.core.widened(DEFOCUSED_WIDTH)
    core = optics.core.correlation(dy, dx)
    haze = defocused.correlation(dy, dx)
    estimates = []
    for near, far, near_place, far_place in (
        ((2, reach), (4, reach), np.s_[1:-3, 2:-2], np.s_[:-4, 2:-2]),
        ((0, reach + 2), (0, reach + 4), np.s_[2:-2, 1:-3], np.s_[2:-2, :-4]),
    ):
        left = core[near] * lags[:, *far][far_place] - core[far] * lags[:, *near][near_place]
        estimates.append(left / (core[near] * haze[far] - core[far] * haze[near]))
    window = DEFOCUSED_WIDTH * optics.blur
    level = local_mean(np.pad(np.mean(estimates, axis=0), 2, "edge"), window / 2)
    # The glow about a structure is its own, out of focus, and is left to the refinement.
    level = opened(level, 2 * round(GLOW_REACH * optics.blur) + 1)
    level = local_mean(np.maximum(level, 0), window / 2).astype(np.float32)
    clear = -level[:, None, None] * haze[..., None].astype(np.float32)
    clear *= lags != 0
    clear += lags
    return clear, level * np.float32(defocused.area)
