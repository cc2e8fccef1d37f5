"""Whether wide light is the sample's or the background's.

Anything wider than `BODY_WIDTH` starts as background. Within a body that would leave only the
crests of the label's mottle, as a false network. So there the background is that about the body,
unless structures lie in it and the blinking shows that the light between them is out of focus.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..optics.bands import Mapper, by_bands
from ..optics.morphology import dilated, opened
from ..optics.smoothing import LocalMean
from ..support.defocus import DEFOCUS_REACH
from ..support.local_fit import BACKGROUND_WINDOW
from ..support.thresholds import SIGNIFICANT_Z
from .blinking import Blinking
from .bodies import enclosed, mottled, sharp_edges
from .harmonic import harmonic_surface

BODY_WIDTH = 4 * BACKGROUND_WINDOW  # sigmas of the PSF: the span of that window
_EVEN = (0.55, 0.7)  # of the light that is broad: a body begins to count, and counts in full
_FEATURELESS = 0.85  # of that share, over a whole body
_IN_FOCUS = 0.65  # of the broad light, which must be able to blink as in focus


@dataclass(frozen=True)
class Fill:
    """Camera images, but for `unbounded`.

    background : a first background.
    filled : from 0 to 1, where `background` is all the background, and the rest is label in focus.
    blinking : κ. In a fill it is variance over light, which is surer than a regression on detail.
    unbounded : whether the frame is mottled throughout, so that no place shows the background.
    """

    background: np.ndarray
    filled: np.ndarray
    blinking: np.ndarray
    unbounded: bool


class _BodySigns(NamedTuple):
    """What tells a body from the background.

    wide, background : the mean frame without what is narrower than a body; that, smoothed.
    edges : the `sharp_edges`.
    mottled, in_focus : the two images of `mottled`.
    """

    wide: np.ndarray
    background: np.ndarray
    edges: np.ndarray
    mottled: np.ndarray
    in_focus: np.ndarray


class _BodyLight(NamedTuple):
    """Smooth images of the light above the background under the bodies.

    under : that background.
    broad, broad_share : the part of the light that is broad, and its share.
    filled : from 0 to 1, where that share makes a body.
    most_in_focus : the most broad light that can blink as in focus.
    blinking : the variance over the light.
    """

    under: np.ndarray
    broad: np.ndarray
    broad_share: np.ndarray
    filled: np.ndarray
    most_in_focus: np.ndarray
    blinking: np.ndarray


def find_fill(
    usable: np.ndarray,
    mean: np.ndarray,
    noise_std: float,
    found: Blinking,
    psf_sigma: float,
    even_share: float,
    thick: bool,
    mapper: Mapper,
) -> Fill:
    """A sample is `thick` if its blinking shows light out of focus.

    even_share : an even fill's variance over its light, as a share of the κ that detail shows.
    """
    side = 2 * round(BODY_WIDTH * psf_sigma / 2) + 1
    find_signs = partial(_body_signs, noise_std, psf_sigma, side)
    signs = _BodySigns(*by_bands(mapper, 3 * side, find_signs, usable, mean))
    wide = signs.wide
    background = signs.background
    body = signs.mottled | enclosed(signs.edges, wide, psf_sigma)
    body = dilated(body, 2 * round(4 * psf_sigma) + 1)
    if not body.any():
        return Fill(background, np.zeros_like(background), found.ratio, False)

    blinks = found.significance > SIGNIFICANT_Z
    outside = usable & ~body
    unbounded = not outside.any() and _has_no_floor(mean, usable)
    if outside.any():
        under = np.minimum(harmonic_surface(wide, outside, max(round(side / 3), 1)), wide)
    else:
        under = np.full_like(wide, wide.min())
        if blinks and unbounded:  # What does not blink, with κ one standard error high.
            ratio = found.overall * (1 + 1 / found.significance) * even_share
            under = np.minimum(under, np.mean(mean - found.variance / ratio, where=usable))

    # In a thick sample, a narrow body may be a structure's own defocused light.
    narrowest = side if thick else 2 * round(DEFOCUS_REACH * psf_sigma) + 1
    measure = partial(_body_light, noise_std, psf_sigma, narrowest, side)
    images = usable, mean, body, under, found.variance, found.error, found.ratio
    light = _BodyLight(*by_bands(mapper, 3 * side, measure, *images))
    filled = light.filled
    if blinks and filled.any():
        by_body = partial(_mean_by_body, ndimage.label(filled > 0)[0], filled * light.broad)
        # A body of nothing but mottle is drawn whole at any depth: its section would have holes.
        whole = (by_body(light.broad_share) > _FEATURELESS) & (by_body(signs.in_focus) > 1 / 2)
        if not thick:  # In a thick sample, defocused blinking would pass this test too.
            in_focus_share = by_body(light.most_in_focus / (light.broad + 1e-9))
            whole |= in_focus_share > _IN_FOCUS * even_share
        filled *= whole

    # Even where the background is only partly fixed, it must be fixed at its true level.
    background -= np.minimum(3 * filled, 1) * np.maximum(background - light.under, 0)
    own = light.blinking / even_share
    blinking = found.ratio + filled * (own - found.ratio)
    return Fill(background, filled, blinking, unbounded)


def _body_signs(
    noise_std: float, psf_sigma: float, side: int, usable: np.ndarray, mean: np.ndarray
) -> _BodySigns:
    average = LocalMean(usable)
    wide = opened(average(mean, psf_sigma), side)
    edges = sharp_edges(average, mean, wide, noise_std, psf_sigma)
    mottle, in_focus = mottled(average, mean, psf_sigma, side)
    return _BodySigns(wide, average(wide, side / 4), edges, mottle, in_focus)


def _body_light(
    noise_std: float,
    psf_sigma: float,
    narrowest: int,
    side: int,
    usable: np.ndarray,
    mean: np.ndarray,
    body: np.ndarray,
    under: np.ndarray,
    variance: np.ndarray,
    error: np.ndarray,
    ratio: np.ndarray,
) -> _BodyLight:
    average = LocalMean(usable)
    window = side / 4
    under = average(under, window)
    light = np.maximum(average(mean, window) - under, 1e-9)
    broad = np.maximum(average(opened(average(mean, psf_sigma), narrowest), window) - under, 0)
    share = average(broad, window) / (average(light, window) + noise_std)
    even = np.clip((share - _EVEN[0]) / (_EVEN[1] - _EVEN[0]), 0, 1) * average(body, psf_sigma)
    gaps = np.maximum(opened(average(variance, 2 * psf_sigma), narrowest), 0)
    allowed = average((gaps + SIGNIFICANT_Z * error) / ratio, window)
    return _BodyLight(
        under=under,
        broad=broad,
        broad_share=share,
        filled=even,
        most_in_focus=allowed,
        blinking=np.maximum(average(variance, window) / light, 1e-6),
    )


def _mean_by_body(labels: np.ndarray, weight: np.ndarray, image: np.ndarray) -> np.ndarray:
    """A body that was judged piece by piece would be drawn in patches."""
    total, count = (np.bincount(labels.ravel(), one.ravel()) for one in (weight * image, weight))
    return np.asarray((total / (count + 1e-9)).astype(np.float32)[labels])


def _has_no_floor(mean: np.ndarray, usable: np.ndarray) -> bool:
    """Structures rise from a floor. An even fill varies about as far down as it does up."""
    low, middle, high = np.percentile(mean[usable], (1, 50, 99))
    return bool(abs(high + low - 2 * middle) < (high - low) / 5)
