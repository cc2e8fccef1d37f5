"""Step 1 of a volume: each plane's own picture, by the whole method for one movie."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..errors import ColormeError
from ..noise.mask import inpainted
from ..optics.smoothing import local_mean
from ..result import Result
from ..result.record import Header
from ..result.result import without_images
from ..spooling import Allocator, each_image, release
from ..support.thresholds import OUTLIER_Z
from ..volume.planes import Planes

_DARK = 1 / 4  # of the neighbours' contrast
_DARK_PLANE = "It is dark, though the planes beside it are not. Was the shutter closed?"


@dataclass(frozen=True, eq=False)
class PlaneResults:
    """`planes` has those that gave a result, and `errors` says why each other gave none.

    variances : the emitters' in each of the `planes`, as blurred as its mean frame is.
    """

    planes: Planes
    variances: np.ndarray
    headers: dict[int, Header]
    errors: dict[int, str]

    @property
    def usable(self) -> np.ndarray:
        return np.array([n in self.headers for n in range(len(self.headers) + len(self.errors))])


def gather_planes(results: Iterator[object], count: int, new: Allocator) -> PlaneResults:
    """Their images go into `new` stacks. If all planes have failed, the first error is raised."""
    stacks: list[np.ndarray] = []
    headers: dict[int, Header] = {}
    errors: dict[int, ColormeError] = {}
    contrasts = []
    for n, result in enumerate(results):
        if isinstance(result, ColormeError):
            errors[n] = result
            continue
        assert isinstance(result, Result)
        variance = result._emitters_variance
        variance = np.zeros_like(result.mean) if variance is None else variance
        images = result.intensity, variance, result.mean, result.residual
        stacks = stacks or [new((count, *one.shape)) for one in images]
        for stack, image in zip(stacks, images, strict=True):
            stack[len(headers)] = image
            release(stack)
        contrasts.append(_contrast(result))
        headers[n] = without_images(result)
    if not headers:
        raise next(iter(errors.values()))
    texts = {n: str(error) for n, error in errors.items()}
    for place in reversed(_dark_planes(np.array(contrasts))):
        for stack in stacks:
            for later, image in enumerate(each_image(stack[place:-1]), place + 1):
                image[:] = stack[later]
        number = [*headers][place]
        texts[number] = _DARK_PLANE
        del headers[number]
    pictures, variances, means, residuals = (one[: len(headers)] for one in stacks)
    planes = Planes(pictures, means, new(means.shape))
    _weigh(planes, residuals, [*headers.values()])
    _remove_hot_pixels(planes, residuals)
    return PlaneResults(planes, variances, headers, dict(sorted(texts.items())))


def _contrast(result: Result) -> float:
    sigma = float(np.mean(result.fwhm)) / result.pixel_size / 2
    return float(np.std(local_mean(result.mean, sigma) - local_mean(result.mean, 4 * sigma)))


def _dark_planes(contrasts: np.ndarray) -> list[int]:
    """No PSF is so thin that one plane misses what both its neighbours show."""
    padded = np.pad(contrasts, 1, constant_values=np.inf)
    beside = np.minimum(padded[2:], padded[:-2])
    is_dark = (contrasts < _DARK * beside) & (beside > _DARK * contrasts.max())
    return np.flatnonzero(is_dark).tolist() if len(contrasts) > 1 else []


def _weigh(planes: Planes, residuals: np.ndarray, headers: list[Header]) -> None:
    """Fill in the weights, and the means where they are masked.

    One blinking level serves all planes, or those out of focus would count most.
    """
    fluctuation = np.median([one.estimates["fluctuation"] for one in headers])
    least = (1e-3 * max(float(np.ptp(one)) for one in each_image(planes.means))) ** 2 or 1.0
    least = max(least, float(np.median([one.noise_variance for one in headers])) / 2)
    images = map(each_image, (planes.means, planes.weights, residuals))
    for header, mean, weight, residual in zip(headers, *images, strict=True):
        estimates = header.estimates
        level = local_mean(mean, 1.0)
        noise = header.noise_variance + estimates["noise_slope"] * (level - np.median(level))
        noise = np.maximum(noise, max(header.noise_variance / 4, least))
        weight[:] = (noise * (1 + fluctuation) / estimates["frames"]) ** -0.5
        if estimates["masked_pixels"] or estimates["seen"] != [[0, side] for side in mean.shape]:
            usable = residual != 0
            weight *= usable
            mean[:] = inpainted(mean, usable)


def _remove_hot_pixels(planes: Planes, residuals: np.ndarray) -> None:
    """They stand alone in every plane's residual."""
    steady = np.array([np.median(row, axis=0) for row in each_image(residuals.swapaxes(0, 1))])
    excess = steady - ndimage.median_filter(steady, 3)
    scaled = abs(excess) * sum(each_image(planes.weights)) / len(residuals)
    excess *= scaled > OUTLIER_Z * max(float(np.median(scaled)), 1)
    for mean in each_image(planes.means):
        mean -= excess
