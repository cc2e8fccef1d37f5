"""The centres of the single beads in an image."""

import numpy as np
from scipy import ndimage

from .gaussian import FWHM_PER_SIGMA, Gaussian

_LEAST_Z = 8.0  # standard deviations of the noise
_FAINTEST = 0.05  # of a bright bead; fainter peaks are its rings
_MOST = 300
_CLEAR = 5.0  # sigmas to the next bead
_ODD = 1.3  # times the usual width: a pair, a clump or a hot pixel


def bead_centres(image: np.ndarray) -> np.ndarray:
    """(N, 2) rows and columns, where pixel i covers i to i + 1."""
    from scipy.spatial import KDTree  # Slow to import, and seldom needed.

    cleaned = ndimage.median_filter(image, 3)  # A hot pixel is no bead.
    spots = ndimage.gaussian_filter(cleaned, 1) - ndimage.gaussian_filter(cleaned, 6)
    detail = ndimage.gaussian_filter(image, 1) - ndimage.gaussian_filter(image, 2)
    noise = 2 * np.median(abs(detail))  # About that of `spots`, which beads would inflate.
    peaks = np.argwhere((spots == ndimage.maximum_filter(spots, 3)) & (spots > _LEAST_Z * noise))
    if not len(peaks):
        return np.zeros((0, 2))
    heights = spots[*peaks.T]
    order = np.argsort(-heights, kind="stable")
    peaks = peaks[order[heights[order] > _FAINTEST * heights[order[:5]].min()]]
    sigma = float(np.median([_rough_sigma(spots, peak) for peak in peaks[:20]]))
    reach = max(round(2.5 * sigma), 3)
    alone = KDTree(peaks).query(peaks, [2])[0][:, 0] > _CLEAR * sigma
    inside = ((peaks >= reach) & (peaks < np.subtract(image.shape, reach))).all(axis=1)
    fits = np.array([_fit(image, one, reach, sigma) for one in peaks[alone & inside][:_MOST]])
    if not len(fits):
        return np.zeros((0, 2))
    usual = abs(fits[:, 2:] - np.median(fits[:, 2:], axis=0)).max(axis=1) < np.log(_ODD)
    return np.array(fits[usual, :2])


def _rough_sigma(spots: np.ndarray, peak: np.ndarray) -> float:
    corner = np.maximum(peak - 12, 0)
    near = spots[corner[0] : peak[0] + 13, corner[1] : peak[1] + 13]
    labels = ndimage.label(near > spots[*peak] / 2)[0]
    area = np.count_nonzero(labels == labels[*(peak - corner)])
    return float(2 * np.sqrt(area / np.pi) / FWHM_PER_SIGMA)


def _fit(image: np.ndarray, peak: np.ndarray, reach: int, sigma: float) -> np.ndarray:
    """A Gaussian's centre, and the logarithms of its two sigmas."""
    from scipy import optimize

    offsets = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    values = image[*(offsets + peak[:, None])]
    values = (values - values.min()) / (np.ptp(values) or 1)

    def misfit(guess: np.ndarray) -> np.ndarray:
        spot = Gaussian(*np.exp(2 * guess[2:4])).relative(*(offsets - guess[:2, None]))
        return guess[4] * spot + guess[5] - values

    start = np.array([0, 0, np.log(sigma), np.log(sigma), 1, 0])
    found = optimize.least_squares(misfit, start, bounds=(start - 2, start + 2)).x
    return np.array([*(peak + 0.5 + found[:2]), *found[2:4]])
