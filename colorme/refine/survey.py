"""A first, linear look at the whole frame, which all its tiles share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..optics.bands import Mapper, by_bands
from ..optics.extremes import dilated, eroded, opened
from ..optics.smoothing import LocalMean
from ..support.thresholds import OUTLIER, SURE
from .blinking import WINDOW, Blinking, measure_blinking
from .faint import POOL, faint_structures
from .fill import WIDEST, find_fill
from .pattern import grain_of, line_variance, without_spikes


@dataclass(frozen=True)
class Survey:
    """Camera images, in multiples of `unit` counts.

    mean : the mean frame less `level` counts, with hot and dead pixels replaced.
    floor : a first background.
    filled, unbounded : as in `Fill`.
    faint : from 0 to 1, where structures near the noise are drawn whole.
    blinking, significance : κ, and how far the whole frame's stands above zero; see `Blinking`.
    unseen : the light whose blinking noise could hide.
    ceiling : the most light that the blinking allows, if dyes differ twofold. The rest is still.
    beads : an upper bound on the light of sharp spots that plainly do not blink.
    grain : the noise and fixed pattern of a typical pixel of `mean`.
    """

    mean: np.ndarray
    floor: np.ndarray
    filled: np.ndarray
    faint: np.ndarray
    blinking: np.ndarray
    unseen: np.ndarray
    ceiling: np.ndarray
    beads: np.ndarray
    grain: float
    significance: float
    unbounded: bool
    unit: float
    level: float

    @property
    def images(self) -> dict[str, np.ndarray]:
        return {name: one for name, one in vars(self).items() if isinstance(one, np.ndarray)}

    def each(self, change: Callable[[np.ndarray], np.ndarray]) -> "Survey":
        """With every image changed."""
        images: dict[str, Any] = {name: change(one) for name, one in self.images.items()}
        return replace(self, **images)


def survey_frame(
    mean: np.ndarray,
    lags: np.ndarray,
    usable: np.ndarray,
    freedom: int,
    blur: float,
    mapper: Mapper = map,
    wing_flux: float = 0.0,
    thick: bool = False,
) -> Survey:
    """`mean` has its unusable pixels filled, and `lags` reach one pixel. See `find_fill`."""
    mean, level, unit, grain, found = _first_look(usable, mean, lags, freedom, blur, mapper)
    fill = find_fill(usable, mean, grain, found, blur, wing_flux, thick, mapper)
    images = usable, mean, found.variance, found.error, fill.blinking, fill.ground, fill.filled
    bounds = partial(_bounds, grain, blur)
    floor, unseen, ceiling, beads = by_bands(mapper, 2 * WIDEST * blur, bounds, *images)
    search = partial(faint_structures, line_variance(mean), blur)
    scatter = lags[:, 0, 1] / (freedom * unit**2)
    (faint,) = by_bands(mapper, 6 * POOL * blur, search, usable, mean, floor, scatter)
    return Survey(
        mean=mean,
        floor=floor,
        filled=fill.filled,
        faint=faint * (1 - fill.filled),
        blinking=fill.blinking,
        unseen=unseen,
        ceiling=ceiling,
        beads=beads,
        grain=grain,
        significance=found.significance,
        unbounded=fill.unbounded,
        unit=unit,
        level=level,
    )


def _bounds(grain: float, blur: float, *images: np.ndarray) -> tuple[np.ndarray, ...]:
    """The `floor`, `unseen`, `ceiling` and `beads` of a `Survey`."""
    usable, mean, variance, error, ratio, ground, filled = images
    average = LocalMean(usable)
    # Light is called still only if it blinks too little for even the faintest dye nearby.
    faintest = eroded(ratio, 2 * round(WINDOW * blur) + 1)
    unseen = 2 * SURE * error / faintest
    ceiling = 2 * np.maximum(variance, 0) / faintest + unseen
    plain = variance > 2 * SURE * error
    unexplained = average(mean - plain * variance / ratio, WIDEST * blur / 4)
    floor = ground + (1 - filled) * np.minimum(unexplained - ground, 0)

    peaks = mean - opened(mean, 2 * round(3 * blur) + 1)
    still = np.minimum(mean - floor - ceiling, peaks) > np.maximum(
        peaks / 2, unseen + 2 * SURE * grain
    )
    still &= ~plain & usable
    # A flank can pass for still, above all that of a spot outside the frame.
    summits = np.pad((mean == dilated(mean, 3))[1:-1, 1:-1], 1)
    summits = dilated(summits, 3)
    still &= dilated(still & summits, 5)
    spots = dilated(peaks * still, 3)
    return floor, unseen, ceiling, 2 * average(spots, blur)


def blinks(
    mean: np.ndarray, lags: np.ndarray, usable: np.ndarray, freedom: int, blur: float
) -> bool:
    """Whether what neighbours share follows the sample. If not, it is the camera's noise."""
    return _first_look(usable, mean, lags, freedom, blur, map)[-1].significance > SURE


def _first_look(
    usable: np.ndarray,
    mean: np.ndarray,
    lags: np.ndarray,
    freedom: int,
    blur: float,
    mapper: Mapper,
) -> tuple[np.ndarray, float, float, float, Blinking]:
    """The `mean`, `level`, `unit` and `grain` of a `Survey`, and the blinking."""
    level = float(np.median(mean))
    spread = float((lags[:, 0, 1] * usable).max()) ** 0.5
    unit = max(spread, float(np.ptp(mean)) / 1000) or 1.0
    mean = ((mean - level) / unit).astype(np.float32)
    grain = grain_of(mean)

    def mended(mean: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return without_spikes(mean, OUTLIER * grain, blur), lags / np.float32(unit**2)

    mean, lags = by_bands(mapper, WINDOW * blur, mended, mean, lags)
    found = measure_blinking(usable, mean, grain, lags, freedom, blur, mapper)
    return mean, level, unit, grain, found
