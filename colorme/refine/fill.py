"""Whether wide light is the sample's or the background's.

Anything wider than `WIDEST` starts as background. Within a body that would leave only the crests of
the label's mottle, as a false network. So there the background is that about the body, unless the
blinking shows that most of the body's light is out of focus.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..optics.bands import Mapper, by_bands
from ..optics.extremes import dilated, opened
from .blinking import SURE, Blinking
from .bodies import enclosed, mottled, sharp_edges
from .canvas import Canvas
from .membrane import membrane

WIDEST = 20.0  # sigmas of the PSF
_NARROWEST = 8.0  # sigmas of the PSF, of a body in a thin sample
_EVEN = (0.55, 0.7)  # of the light that is wide: a body begins to count, and counts in full
_IN_FOCUS = (0.65, 0.8)  # likewise, of that light which may blink as in focus


@dataclass(frozen=True)
class Fill:
    """Camera images, but for `unbounded`.

    ground : a first background.
    filled : from 0 to 1, where `ground` is all the background, and the rest is label in focus.
    section : within any body, the even light that blinks as in focus.
    blinking : κ. In a fill it is variance over light, which is surer than a regression on detail.
    unbounded : whether the frame is mottled throughout, so that no place shows the background.
    """

    ground: np.ndarray
    filled: np.ndarray
    section: np.ndarray
    blinking: np.ndarray
    unbounded: bool


def find_fill(
    usable: np.ndarray,
    mean: np.ndarray,
    grain: float,
    found: Blinking,
    blur: float,
    wing_flux: float,
    thick: bool,
    mapper: Mapper,
) -> Fill:
    """In a `thick` sample only the widest bodies count: a narrow one may lie in another's glow."""
    side = 2 * round(WIDEST * blur / 2) + 1
    look = partial(_signs, grain, blur, side)
    wide, ground, edges, body = by_bands(mapper, 3 * side, look, usable, mean)
    body = dilated(body | enclosed(edges, wide, blur), 2 * round(4 * blur) + 1)
    if not body.any():
        return Fill(ground, np.zeros_like(ground), np.zeros_like(ground), found.ratio, False)

    blinks = found.significance > SURE
    outside = usable & ~body
    if outside.any():
        under = np.minimum(membrane(wide, outside, max(round(side / 4), 1)), wide)
    else:
        under = np.full_like(wide, wide.min())
        if blinks:  # What does not blink is background, with κ one standard error high.
            ratio = found.overall * (1 + 1 / found.significance) / (1 + wing_flux)
            under = np.minimum(under, np.mean(mean - found.variance / ratio, where=usable))

    least = side if thick else 2 * round(_NARROWEST * blur / 2) + 1
    share = partial(_shares, grain, blur, side, least, wing_flux if blinks else None)
    images = usable, mean, body, ground, under, found.variance, found.error, found.ratio
    ground, filled, section, blinking = by_bands(mapper, 3 * side, share, *images)
    return Fill(
        ground, filled, section, blinking, not outside.any() and _has_no_floor(mean, usable)
    )


def _signs(
    grain: float, blur: float, side: int, usable: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The mean frame without what is narrower than `side`; that, smoothed; its edges; mottle."""
    canvas = Canvas(usable, 0)
    wide = opened(canvas.average_frame(mean, blur), side)
    edges = sharp_edges(canvas, mean, wide, grain, blur)
    return wide, canvas.average_frame(wide, side / 4), edges, mottled(canvas, mean, blur, side)


def _shares(
    grain: float, blur: float, side: int, least: int, wing_flux: float | None, *images: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The images of a `Fill`. `wing_flux` is None if no blinking shows."""
    usable, mean, body, ground, under, variance, error, ratio = images
    average = Canvas(usable, 0).average_frame
    window = side / 4
    under = average(under, window)
    even = np.maximum(ground - under, 0)
    light = np.maximum(average(mean, window) - under, 1e-9)
    broad = np.maximum(average(opened(average(mean, blur), least), window) - under, 0)
    filled = _ramp(average(broad, window) / (average(light, window) + grain), _EVEN)
    filled *= average(body, blur)
    section = np.zeros_like(filled)
    if not filled.any():
        return ground, filled, section, ratio
    if wing_flux is not None:
        gaps = np.maximum(opened(average(variance, 2 * blur), least), 0)
        section = filled * average(gaps, 2 * blur) / ratio
        allowed = (1 + wing_flux) * average((gaps + SURE * error) / ratio, window)
        in_focus = average(filled * allowed, window) / (average(filled * broad, window) + 1e-9)
        filled *= _ramp(in_focus, _IN_FOCUS)
    own = np.maximum(average(variance, window) / light, 1e-6)
    return (
        ground - np.minimum(3 * filled, 1) * even,
        filled,
        section,
        ratio + filled * (own - ratio),
    )


def _ramp(image: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    return np.clip((image - limits[0]) / (limits[1] - limits[0]), 0, 1)


def _has_no_floor(mean: np.ndarray, usable: np.ndarray) -> bool:
    """Structures rise from a floor. An even fill varies about as far down as it does up."""
    low, middle, high = np.percentile(mean[usable], (1, 50, 99))
    return bool(abs(high + low - 2 * middle) < (high - low) / 5)
