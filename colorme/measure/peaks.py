"""The peaks of a profile, above their local baseline.

The report's `peaks.js` does the same, and is tested against this.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

_FAINTEST = 0.2  # of the highest peak
_DARK = 0.02  # of the highest peak
# Of the level that a peak stands on, by which it must rise. A sheet that the line crosses whole is
# itself what is measured, and a sparse label mottles it by up to the second.
_RISE = 0.5
_RISE_ON_A_WHOLE_SHEET = 1.0
_DEEP_DIP = 0.7  # of the lower summit: mottling seldom dips so far
_SHEET = 4  # PSF widths. Light that is wider is the baseline of any peak on it.
# A sheet's mottling would pass for width, so there a band is fitted under less of the blur. These
# are the baseline over the peak's height, and the share of the blur from there on.
_ON_A_SHEET = 0.15
_BLUR_ON_A_SHEET = 0.3
_ACCURACY = 0.15  # of a width


@dataclass(frozen=True)
class Peak:
    """One peak of a `Profile`. Lengths are in nm.

    Attributes
    ----------
    centre : float
        Along the line.
    height : float
        Above the `baseline`.
    width : float
        That of the even band which fits the peak best under the PSF. Compare this one.
    fwhm : float
        Of the peak as it is drawn. It is less than a band's true width, the more so in dim light.
    at_most : bool
        The peak is narrower than the resolution, so both widths are only bounds.
    baseline : float
        The level of what lies about the peak, such as a sheet.
    """

    centre: float
    height: float
    width: float
    fwhm: float
    at_most: bool
    baseline: float = 0.0

    def __str__(self) -> str:
        if self.at_most:
            return f"at most {self.width:.0f} nm"
        return f"{self.width:.0f} nm (FWHM {self.fwhm:.0f})"


@dataclass(frozen=True)
class Span:
    """Samples: a `summit`, and the first on each side under half its height above the `floor`."""

    left: int
    right: int
    summit: int
    floor: np.ndarray


@dataclass(frozen=True)
class Scales:
    """In nm.

    step : from one sample to the next.
    psf : its FWHM.
    limit : the least width that can be measured.
    sigma : the sigma under which a band is fitted.
    """

    step: float
    psf: float
    limit: float
    sigma: float

    def samples(self, psf_widths: float) -> int:
        return math.ceil(psf_widths * self.psf / self.step - 1e-6)


def find_spans(curve: np.ndarray, scales: Scales) -> tuple[list[Span], bool]:
    """In order along the line; and whether that ends within a high peak.

    Narrow peaks are found above any sheet. A sheet without them is a peak itself.
    """
    reach = scales.samples(_SHEET / 2)
    padded = np.pad(curve, reach, constant_values=curve.min())
    sheets = ndimage.grey_opening(padded, 2 * reach + 1)[reach:-reach]
    least = _FAINTEST * curve.max()
    dark = curve < _DARK * curve.max()
    enclosed = np.logical_or.accumulate(dark) & np.logical_or.accumulate(dark[::-1])[::-1]
    rise = np.where(enclosed, _RISE_ON_A_WHOLE_SHEET, _RISE)
    spans = []
    unfinished = False
    taken = np.zeros(len(curve), bool)
    for floor in (sheets, np.full_like(curve, curve.min())):
        above = curve - floor
        high = np.flatnonzero(above > np.maximum(least, rise * floor))
        for summit in high[np.argsort(-above[high], kind="stable")].tolist():
            if taken[summit]:
                continue
            low = np.flatnonzero(above < above[summit] / 2)
            left = int(low[low < summit].max(initial=-1))
            right = int(low[low > summit].min(initial=len(curve)))
            if not taken[left + 1 : right].any():  # Else it is the shoulder of a higher one.
                if left < 0 or right == len(curve):
                    unfinished |= above[summit] > np.ptp(curve) / 2
                else:
                    spans.append(Span(left, right, summit, floor))
            taken[left + 1 : right] = True
    return sorted(spans, key=lambda span: span.summit), unfinished


def measure_peak(curve: np.ndarray, spans: list[Span], n: int, scales: Scales) -> tuple[Peak, bool]:
    """That of the nth span; and whether the line ends before its baseline shows."""
    span = spans[n]
    start, before = _foot(curve, spans, n, -1, scales)
    stop, after = _foot(curve, spans, n, 1, scales)
    baseline = np.linspace(before, after, stop - start + 1)
    light = curve[start : stop + 1] - baseline
    places = np.arange(start, stop + 1) * scales.step
    summit = span.summit - start
    if light[summit] <= 0:  # Its flanks are higher than itself.
        baseline = span.floor[start : stop + 1]
        light = curve[start : stop + 1] - baseline
    top = np.maximum(light - light[summit] / 2, 0)
    centre = float(np.average(places, weights=top))
    share = np.interp(baseline[summit] / light[summit], (0, _ON_A_SHEET), (1, _BLUR_ON_A_SHEET))
    width = _band_width(light, places - centre, float(share * scales.sigma))
    fwhm = _width_at_half(light, summit) * scales.step
    at_most = width < scales.limit
    if at_most:
        width = fwhm = max(scales.limit, (1 + _ACCURACY) * width)
    ends = [foot for foot in (start, stop) if foot in (0, len(curve) - 1)]
    cut = any(curve[end] > _FAINTEST * curve[span.summit] for end in ends)
    return Peak(centre, float(light[summit]), width, fwhm, at_most, float(baseline[summit])), cut


def summits_apart(curve: np.ndarray, span: Span) -> int:
    """In samples, either side of a peak's deepest dip; 0 if it has no deep one."""
    top = (curve - span.floor)[span.left + 1 : span.right]
    lower = np.minimum(np.maximum.accumulate(top), np.maximum.accumulate(top[::-1])[::-1])
    dip = int((top / lower).argmin())
    if top[dip] >= _DEEP_DIP * lower[dip]:
        return 0
    return dip + int(top[dip:].argmax() - top[:dip].argmax())


def _foot(
    curve: np.ndarray, spans: list[Span], n: int, way: int, scales: Scales
) -> tuple[int, float]:
    """The sample at which a peak ends on one side, and the baseline there.

    That is the median over the next PSF width, unless another peak or the line's end is too near.
    """
    span = spans[n]
    edge = span.right if way > 0 else span.left
    neighbour = spans[n + way] if 0 <= n + way < len(spans) else None
    last = len(curve) - 1 if way > 0 else 0
    if neighbour:
        last = neighbour.left if way > 0 else neighbour.right
    beyond = curve[edge + way * np.arange(max(way * (last - edge), 0) + 1)]
    tail = scales.samples(1 / 2)
    flank = beyond[tail : len(beyond) - tail * bool(neighbour)][: scales.samples(1)]
    if len(beyond) > tail * (1 + bool(neighbour)):
        return edge + way * tail, float(np.median(flank))
    foot = edge + way * (len(beyond) // 2 if neighbour else len(beyond) - 1)
    return foot, float(span.floor[foot])


def _band_width(light: np.ndarray, offsets: np.ndarray, sigma: float) -> float:
    """That of the even band which fits `light` best, once both are blurred by a Gaussian.

    The prior shapes what is finer than the PSF, and thins a peak as its light falls. What the PSF
    passes is held by the data, so a fit of that alone does not depend on the brightness.
    """
    length = float(offsets[-1] - offsets[0])
    period = 2 * length + 6 * sigma
    frequencies = (np.arange(math.ceil(period / (2 * sigma))) + 0.5) / period
    passed = np.exp(-((2 * math.pi * sigma * frequencies) ** 2))
    spectrum = np.cos(2 * math.pi * np.outer(frequencies, offsets)) @ light
    step = length / (len(offsets) - 1)
    bands = np.sinc(np.outer(np.arange(len(offsets)) * step, frequencies))
    matches = bands @ (passed * spectrum) / np.sqrt(bands**2 @ passed)
    best = int(matches.argmax())
    if best in (0, len(matches) - 1):
        return best * step
    before, here, after = matches[best - 1 : best + 2]
    return float(best + (before - after) / (2 * (before - 2 * here + after))) * step


def _width_at_half(light: np.ndarray, summit: int) -> float:
    """In samples, between the outermost places at half the summit's height."""
    padded = np.pad(light, 1) - light[summit] / 2
    first, last = np.flatnonzero(padded > 0)[[0, -1]]
    before = padded[first] / (padded[first] - padded[first - 1])
    after = padded[last] / (padded[last] - padded[last + 1])
    return float(last - first + before + after)
