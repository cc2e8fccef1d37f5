"""The pixels that do not see the sample: padding, dead rows, and what lies outside a field stop."""

import numpy as np
from scipy import ndimage

_STEP = 4.0  # by which the noise variance jumps at a field stop


def usable_pixels(
    mean: np.ndarray, variance: np.ndarray, shared: np.ndarray, excused: np.ndarray
) -> np.ndarray:
    """`shared` is each pixel's covariance with a neighbour. `excused` ones may be constant."""
    variance = inpainted(variance, ~excused)
    usable = np.ones(mean.shape, bool)
    constant = variance <= 0
    if constant.any() and not constant.all():
        # Without noise, the dark background is constant too. Unlike padding, it has no sharp edge.
        beside = ndimage.binary_dilation(constant) & ~constant
        heights = abs(mean - np.median(mean[constant]))
        steps = heights[beside]
        typical = np.median(heights[~constant])
        sheer = np.median(steps - 2 * np.sqrt(variance[beside])) > 0
        usable = ~constant if sheer and np.median(steps) > typical / 4 else usable
    low = float(np.quantile(variance[usable], 0.02))
    if np.quantile(variance[usable], 0.9) < _STEP * low or low <= 0:
        return usable
    quiet = ndimage.binary_opening((variance < _STEP / 2 * low) & usable, np.ones((2, 2)))
    first = ndimage.binary_dilation(quiet) & ~quiet & usable
    if not first.any():
        return usable
    third = ndimage.binary_dilation(quiet, iterations=3) & ~ndimage.binary_dilation(
        quiet, iterations=2
    )
    # A structure's edge rises over a PSF width, and blinks. A stop's is a step of plain noise.
    edge = float(np.median(variance[first]))
    flat = third.any() and edge > 0.6 * np.median(variance[third])
    if edge > _STEP * low and flat and np.median(shared[first] / variance[first]) < 0.15:
        usable &= ~ndimage.binary_dilation(quiet)
    return usable if usable.mean() > 0.05 else np.ones(mean.shape, bool)


def bounds_of(usable: np.ndarray) -> tuple[slice, ...]:
    """The least box that holds them all."""
    return tuple(ndimage.find_objects(usable.view(np.uint8))[0])


def without_clipping(lags: np.ndarray, clipped: np.ndarray) -> np.ndarray:
    """The lags, with each pair that has a clipped pixel taken from the nearest that has none."""
    if not clipped.any():
        return lags
    height, rows, columns, width = lags.shape
    reach = rows - 1
    padded = np.pad(clipped, ((0, reach), (reach, reach)))
    lags = lags.copy()
    for dy, dx in np.ndindex(rows, columns):
        spoilt = clipped | padded[dy : dy + height, dx : dx + width]
        lags[:, dy, dx] = inpainted(lags[:, dy, dx], ~spoilt)
    return lags


def inpainted(image: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The image, or frames, with each other pixel taken from the nearest usable one."""
    if usable.all() or not usable.any():
        return image
    nearest = ndimage.distance_transform_edt(~usable, return_distances=False, return_indices=True)
    return image[..., nearest[0], nearest[1]]
