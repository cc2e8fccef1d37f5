"""Filled bodies, such as a nucleus, from the blinking's variance.

Light that is even across a plane looks the same at any focus, so the mean frames cannot tell its
depth. Its variance goes with the PSF's square, and fades out of focus.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

from ..optics.morphology import dilated, opened
from ..optics.smoothing import local_mean
from ..spooling import Allocator, each_image
from .guide import binned, enlarged, sharpened_in_depth
from .imaging import Spots
from .misfit import Background
from .planes import Planes

_WINDOW = 5  # PSF widths, over which a body is even
_DARKEST = 5  # percent of the frame, which must hold no body
_UNEVEN = 0.05  # the most power of its detail, over that of its level
_CLEAR = 0.3  # the least power of its level, over that of the noise
_NO_HAZE = 0.25  # and over that of the highest level nearby
_STANDS_OUT = 1.3  # times a body's variance
_STEPS = 12  # that sharpen it in depth
_COARSE = 2  # PSF widths to a pixel, on which the bodies' image is worked out
_FAR = 10  # axial FWHMs, from which any light is as smooth as the background
_SAMPLES = 64  # of the transfer function, on each axis


def with_bodies(planes: Planes, variances: np.ndarray, spots: Spots, new: Allocator) -> Planes:
    """`variances` are the emitters' in each plane. They and the pictures are changed in place."""
    window = 2 * round(_WINDOW * spots.fwhm / 2) + 1
    levels = new(variances.shape)
    for variance, level in zip(each_image(variances), each_image(levels), strict=True):
        even = _even_part(variance, spots.fwhm)
        # What neighbours share all over the frame is the camera's, or a background's.
        darkest = np.percentile(even, _DARKEST)
        variance -= darkest
        level[:] = np.maximum(even - darkest, 0)
    is_body = _where_even(variances, levels, spots.fwhm, window)
    if not is_body.any():
        return planes
    highest = is_body * reduce(np.maximum, each_image(levels))
    # A picture draws a body's mottle, and rings along its edge. Structures blink more than that.
    least = _STANDS_OUT * dilated(highest, window)
    for variance, picture in zip(each_image(variances), each_image(planes.pictures), strict=True):
        ratio = np.divide(variance, least, out=np.full_like(least, 2), where=least > 0)
        picture *= enlarged(np.clip(ratio - 1, 0, 1), planes.upsample)

    section = _variance_section(spots) @ spots.layers.from_planes
    factor = math.ceil(_COARSE * spots.fwhm)
    means, whole = (_all_coarse(own, factor) for own in (planes.means, variances))
    whole = sharpened_in_depth(np.maximum(whole, 0), section, _STEPS)
    background = Background(means.shape[1:], spots.fwhm / factor)
    image_of = _coarse_imaging(means.shape[1:], factor, spots)
    drawn = background.removed(image_of(whole))
    # The light for each unit of variance is that at which the outlines fit the mean frames.
    ratio = max(np.vdot(drawn, background.removed(means)) / (np.vdot(drawn, drawn) or 1), 0)
    bodies = new((len(variances), 2, *planes.shape))
    by_row = (each_image(one.swapaxes(0, 1)) for one in (bodies[:, 0], levels))
    for density, level, within in zip(*by_row, is_body, strict=True):
        density[:] = ratio * sharpened_in_depth(within * level, section, _STEPS)
    images = image_of(_all_coarse(bodies[:, 0], factor))
    for image, coarse in zip(each_image(bodies[:, 1]), images, strict=True):
        image[:] = _fine(coarse, factor, planes.shape)
    return replace(planes, bodies=bodies)


def _where_even(variances: np.ndarray, levels: np.ndarray, fwhm: float, window: int) -> np.ndarray:
    """At any depth. Neighbouring planes share their detail, but not their noise."""
    powers = np.zeros((3, *variances.shape[1:]))
    parts = zip(each_image(variances), each_image(levels), strict=True)
    for (one, own), (other, others) in pairwise(parts):
        details = one - own, other - others
        powers += own * others, np.multiply(*details), np.subtract(*details) ** 2 / 2
    level, detail, noise = (local_mean(one, fwhm) for one in powers)
    is_even = (detail < _UNEVEN * level) & (level > _CLEAR * noise)
    is_even &= level > _NO_HAZE * dilated(level, 4 * window + 1)
    # Its edge, and any structure within it, are not even.
    return dilated(opened(is_even, window // 8 * 2 + 1), 3 * window)


def _even_part(image: np.ndarray, fwhm: float) -> np.ndarray:
    """A median keeps a body's edge, and leaves out what is narrow."""
    factor = math.ceil(fwhm)
    level = ndimage.median_filter(_coarse(local_mean(image, fwhm / 2), factor), _WINDOW)
    return np.maximum(local_mean(_fine(level, factor, image.shape), fwhm / 2), 0)


def _variance_section(spots: Spots) -> np.ndarray:
    """(planes, layers): the covariance of neighbours, under an even layer."""
    f = spots.cutoff * np.linspace(-1, 1, _SAMPLES)
    power = abs(spots.typical(f, f)) ** 2
    profile = np.maximum(np.sum(power * np.cos(2 * np.pi * f), axis=(1, 2)), 0)
    layers = spots.layers
    return np.interp(layers.defocus, layers.distinct_defocus, profile / profile.max(), 0, 0)


def _coarse_imaging(
    shape: tuple[int, ...], factor: int, spots: Spots
) -> Callable[[np.ndarray], np.ndarray]:
    """From a density to each plane. On such pixels it can reach far further than `StackImaging`."""
    layers = spots.layers
    margin = 2 * math.ceil(_WINDOW * spots.fwhm / factor)
    height, width = (size + 2 * margin for size in shape)
    step = np.diff(layers.distinct_defocus)[0]
    most = round(_FAR * layers.axial_fwhm / step)
    f = fft.fftfreq(height, factor), fft.rfftfreq(width, factor)
    table = spots.psf.transfers(spots.psf.middle, step * np.arange(-most, most + 1), *f)
    table *= spots.psf.in_focus(spots.psf.middle).centring(*f)
    entries = most + np.rint(layers.defocus / step).astype(int)
    seen = (entries >= 0) & (entries < len(table))

    def image_of(density: np.ndarray) -> np.ndarray:
        padded = np.pad(density, [(0, 0), (margin, margin), (margin, margin)], "edge")
        spectra = np.tensordot(layers.from_planes, fft.rfft2(padded), 1)
        sums = [
            np.sum(table[own[within]] * spectra[within], axis=0)
            for own, within in zip(entries, seen, strict=True)
        ]
        return np.asarray(fft.irfft2(sums, (height, width))[:, margin:-margin, margin:-margin])

    return image_of


def _coarse(image: np.ndarray, factor: int) -> np.ndarray:
    whole = np.pad(image, [(0, -size % factor) for size in image.shape], "edge")
    return binned(whole, factor) / factor**2


def _all_coarse(images: np.ndarray, factor: int) -> np.ndarray:
    return np.stack([_coarse(one, factor) for one in each_image(images)])


def _fine(image: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    return enlarged(image, factor)[: shape[0], : shape[1]]
