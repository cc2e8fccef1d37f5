"""Step 1 of a volume: each plane's own picture, by the whole method for one movie."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..covariance.mask import inpainted
from ..errors import ColormeError
from ..optics.smoothing import local_mean
from ..result import Result
from ..result.record import Header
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
    """It keeps little but the pictures. If all planes have failed, the first error is raised."""
    pictures = None
    kept: dict[int, Result] = {}
    errors: dict[int, ColormeError] = {}
    nothing = np.zeros((0, 0))
    for n, result in enumerate(results):
        if isinstance(result, ColormeError):
            errors[n] = result
            continue
        assert isinstance(result, Result)
        if pictures is None:
            pictures = new((count, *result.intensity.shape))
            variances = new((count, *result.mean.shape))
        pictures[len(kept)] = result.intensity
        variances[len(kept)] = 0 if result._emitters_variance is None else result._emitters_variance
        release(pictures)
        release(variances)
        kept[n] = replace(
            result,
            intensity=nothing,
            variance=nothing,
            support=nothing,
            background=nothing,
            _emitters_variance=None,
        )
    if pictures is None:
        raise next(iter(errors.values()))
    texts = {n: str(error) for n, error in errors.items()}
    for place in reversed(_dark_planes([*kept.values()])):
        for images in (pictures, variances):
            for later, image in enumerate(each_image(images[place:-1]), place + 1):
                image[:] = images[later]
        number = [*kept][place]
        texts[number] = _DARK_PLANE
        del kept[number]
    means, weights = _means_and_weights([*kept.values()])
    planes = Planes(pictures[: len(kept)], means, weights)
    headers: dict[int, Header] = {
        n: replace(one, mean=nothing, residual=nothing) for n, one in kept.items()
    }
    return PlaneResults(planes, variances[: len(kept)], headers, dict(sorted(texts.items())))


def _dark_planes(results: list[Result]) -> list[int]:
    """No PSF is so thin that one plane misses what both its neighbours show."""
    sigma = float(np.mean(results[0].fwhm)) / results[0].pixel_size / 2
    contrasts = np.array(
        [np.std(local_mean(one.mean, sigma) - local_mean(one.mean, 4 * sigma)) for one in results]
    )
    padded = np.pad(contrasts, 1, constant_values=np.inf)
    beside = np.minimum(padded[2:], padded[:-2])
    is_dark = (contrasts < _DARK * beside) & (beside > _DARK * contrasts.max())
    return np.flatnonzero(is_dark).tolist() if len(results) > 1 else []


def _means_and_weights(results: list[Result]) -> tuple[np.ndarray, np.ndarray]:
    """One blinking level serves all planes, or those out of focus would count most."""
    fluctuation = np.median([one.estimates["fluctuation"] for one in results])
    least = (1e-3 * max(float(np.ptp(one.mean)) for one in results)) ** 2 or 1.0
    least = max(least, float(np.median([one.noise_variance for one in results])) / 2)
    means = np.stack([one.mean for one in results])
    weights = np.empty_like(means)
    for result, mean, weight in zip(results, means, weights, strict=True):
        estimates = result.estimates
        level = local_mean(mean, 1.0)
        noise = result.noise_variance + estimates["noise_slope"] * (level - np.median(level))
        noise = np.maximum(noise, max(result.noise_variance / 4, least))
        weight[:] = (noise * (1 + fluctuation) / estimates["frames"]) ** -0.5
        if estimates["masked_pixels"] or estimates["seen"] != [[0, side] for side in mean.shape]:
            usable = result.residual != 0
            weight *= usable
            mean[:] = inpainted(mean, usable)
    means -= _hot_pixels(results, weights)
    return means, weights


def _hot_pixels(results: list[Result], weights: np.ndarray) -> np.ndarray:
    """Their excess. They stand alone in every plane's residual."""
    steady = np.median([one.residual for one in results], axis=0)
    excess = steady - ndimage.median_filter(steady, 3)
    scaled = abs(excess) * weights.mean(axis=0)
    is_hot = scaled > OUTLIER_Z * max(float(np.median(scaled)), 1)
    return (excess * is_hot).astype(np.float32)
