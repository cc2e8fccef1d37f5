"""Linear estimates on the whole frame, from which the refinement of every tile starts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..noise.fixed_pattern import line_variance, noise_std_of, without_spikes
from ..optics.bands import Mapper, by_bands
from ..optics.morphology import dilated, eroded, opened
from ..optics.smoothing import LocalMean
from ..support.thresholds import OUTLIER_Z, SIGNIFICANT_Z
from .blinking import KAPPA_WINDOW, Blinking, measure_blinking
from .faint import POOL, faint_structures
from .fill import BODY_WIDTH, find_fill


@dataclass(frozen=True)
class InitialEstimates:
    """Camera images, in multiples of `unit` counts.

    mean : the mean frame less `level` counts, with hot and dead pixels replaced.
    background : a first estimate of b.
    filled, unbounded : as in `Fill`.
    faint : from 0 to 1, where structures near the noise are drawn whole.
    variance, blinking, significance : as in `Blinking`, with κ for the second.
    hidden_light : the most light whose blinking the noise could hide.
    max_blinking_light : 2·variance / κ + `hidden_light`. Any more light is taken to be still.
    beads : an upper bound on the light of sharp spots that clearly do not blink.
    clipped : where `mean` is only a lower bound, and the covariance tells nothing.
    noise_std : of the noise and fixed pattern in a typical pixel of `mean`.
    """

    mean: np.ndarray
    background: np.ndarray
    filled: np.ndarray
    faint: np.ndarray
    variance: np.ndarray
    blinking: np.ndarray
    hidden_light: np.ndarray
    max_blinking_light: np.ndarray
    beads: np.ndarray
    clipped: np.ndarray
    noise_std: float
    significance: float
    unbounded: bool
    unit: float
    level: float

    @property
    def images(self) -> dict[str, np.ndarray]:
        return {name: one for name, one in vars(self).items() if isinstance(one, np.ndarray)}

    def each(self, change: Callable[[np.ndarray], np.ndarray]) -> "InitialEstimates":
        """With every image changed."""
        images: dict[str, Any] = {name: change(one) for name, one in self.images.items()}
        return replace(self, **images)


def make_initial_estimates(
    mean: np.ndarray,
    lags: np.ndarray,
    usable: np.ndarray,
    degrees_of_freedom: int,
    psf_sigma: float,
    mapper: Mapper = map,
    even_share: float = 1.0,
    thick: bool = False,
    clipped: np.ndarray | None = None,
) -> InitialEstimates:
    """`mean` has its unusable pixels inpainted, and `lags` reach one pixel. See `find_fill`."""
    mean, level, unit, noise_std, found = _normalise_and_measure(
        usable, mean, lags, degrees_of_freedom, psf_sigma, mapper
    )
    fill = find_fill(usable, mean, noise_std, found, psf_sigma, even_share, thick, mapper)
    images = usable, mean, found.variance, found.error, fill.blinking, fill.background, fill.filled
    bounds = partial(_bounds, noise_std, psf_sigma)
    background, hidden_light, max_blinking_light, beads = by_bands(
        mapper, 2 * BODY_WIDTH * psf_sigma, bounds, *images
    )
    search = partial(faint_structures, line_variance(mean), psf_sigma)
    noise_of_mean = lags[:, 0, 1] / (degrees_of_freedom * unit**2)
    (faint,) = by_bands(
        mapper, 6 * POOL * psf_sigma, search, usable, mean, background, noise_of_mean
    )
    return InitialEstimates(
        mean=mean,
        background=background,
        filled=fill.filled,
        faint=faint * (1 - fill.filled),
        variance=found.variance,
        blinking=fill.blinking,
        hidden_light=hidden_light,
        max_blinking_light=max_blinking_light,
        beads=beads,
        clipped=np.zeros(mean.shape, bool) if clipped is None else clipped,
        noise_std=noise_std,
        significance=found.significance,
        unbounded=fill.unbounded,
        unit=unit,
        level=level,
    )


def _bounds(
    noise_std: float,
    psf_sigma: float,
    usable: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    error: np.ndarray,
    ratio: np.ndarray,
    wide_background: np.ndarray,
    filled: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The `background`, `hidden_light`, `max_blinking_light` and `beads`."""
    average = LocalMean(usable)
    # Light is called still only if it blinks too little for even the faintest dye nearby.
    faintest = eroded(ratio, 2 * round(KAPPA_WINDOW * psf_sigma) + 1)
    hidden_light = 2 * SIGNIFICANT_Z * error / faintest
    max_blinking_light = 2 * np.maximum(variance, 0) / faintest + hidden_light
    blinks_clearly = variance > 2 * SIGNIFICANT_Z * error
    unexplained = average(mean - blinks_clearly * variance / ratio, BODY_WIDTH * psf_sigma / 4)
    background = wide_background + (1 - filled) * np.minimum(unexplained - wide_background, 0)

    peaks = mean - opened(mean, 2 * round(3 * psf_sigma) + 1)
    # The haze beneath a spot is no part of it.
    still_light = np.minimum(mean - background, peaks) - max_blinking_light
    still = still_light > np.maximum(peaks / 2, hidden_light + 2 * SIGNIFICANT_Z * noise_std)
    still &= ~blinks_clearly & usable
    # A flank can pass for still, above all that of a spot outside the frame.
    summits = np.pad((mean == dilated(mean, 3))[1:-1, 1:-1], 1)
    summits = dilated(summits, 3)
    still &= dilated(still & summits, 5)
    spots = dilated(peaks * still, 3)
    return background, hidden_light, max_blinking_light, 2 * average(spots, psf_sigma)


def blinks(
    mean: np.ndarray,
    lags: np.ndarray,
    usable: np.ndarray,
    degrees_of_freedom: int,
    psf_sigma: float,
) -> bool:
    """Whether the neighbours' covariance follows the sample. If not, it is the camera's noise."""
    *_, found = _normalise_and_measure(usable, mean, lags, degrees_of_freedom, psf_sigma, map)
    return found.significance > SIGNIFICANT_Z


def _normalise_and_measure(
    usable: np.ndarray,
    mean: np.ndarray,
    lags: np.ndarray,
    degrees_of_freedom: int,
    psf_sigma: float,
    mapper: Mapper,
) -> tuple[np.ndarray, float, float, float, Blinking]:
    """The `mean`, `level`, `unit` and `noise_std`, and the blinking."""
    level = float(np.median(mean))
    spread = float((lags[:, 0, 1] * usable).max()) ** 0.5
    unit = max(spread, float(np.ptp(mean)) / 1000) or 1.0
    mean = ((mean - level) / unit).astype(np.float32)
    noise_std = noise_std_of(mean)

    def despiked(mean: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return without_spikes(mean, OUTLIER_Z * noise_std, psf_sigma), lags / np.float32(unit**2)

    mean, lags = by_bands(mapper, KAPPA_WINDOW * psf_sigma, despiked, mean, lags)
    found = measure_blinking(usable, mean, noise_std, lags, degrees_of_freedom, psf_sigma, mapper)
    return mean, level, unit, noise_std, found
