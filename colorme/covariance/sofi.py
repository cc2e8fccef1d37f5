"""Second-order cross-cumulant SOFI."""

import numpy as np
from scipy import ndimage

# For each phase of the half-pixel grid, the shortest lags whose midpoints fall on it.
_LAGS = {(0, 0): ((0, 2), (2, 0)), (0, 1): ((0, 1),), (1, 0): ((1, 0),), (1, 1): ((1, 1), (1, -1))}


def cross_cumulant_image(lags: np.ndarray, upsample: int) -> np.ndarray:
    """From lags up to 2, an image on the fine grid in units of neighbours' covariance."""
    height = lags.shape[0]
    width = lags.shape[3]
    halves = np.zeros((2 * height - 1, 2 * width - 1))
    level = max(float(lags[:, 0, 3].sum() + lags[:, 1, 2].sum()) / 2, 0)
    for (top, left), steps in _LAGS.items():
        for dy, dx in steps:
            pairs = lags[: height - dy, dy, 2 + dx, max(0, -dx) : width - max(0, dx)].astype(float)
            # Distant pairs share less light; equal totals undo that without knowing the PSF.
            pairs *= level / max(float(pairs.sum()), 0.05 * level) if level else 1
            halves[top::2, left::2] += np.pad(pairs, [[dy // 2], [abs(dx) // 2]], "edge") / len(
                steps
            )
    start = 1 / upsample - 1
    shape = (height * upsample, width * upsample)
    fine = ndimage.affine_transform(halves, np.eye(2) * 2 / upsample, start, shape, mode="nearest")
    return np.maximum(fine, 0).astype(np.float32)
