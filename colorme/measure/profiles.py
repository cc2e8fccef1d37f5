"""The intensity along a line, and the widths of what it crosses.

The report's `measure.js` does the same, and is tested against this.
"""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Literal

import numpy as np
from scipy import ndimage

from ..errors import SettingsError
from ..result import Result
from ..settings import real_number
from ..tables import write_table
from .places import as_points

_Span = tuple[int, int, int]
_SAMPLES = 4  # to a pixel, along the line
_FAINTEST = 0.2  # of the highest peak
_CLEFT = 0.7  # of the lower summit: mottling seldom dips so far
_MOST_SMEAR, _MOST_SLOPE = 0.8, 0.5  # of the resolution; and that at which a width is 12% out


@dataclass(frozen=True)
class Peak:
    """Lengths are in nm, and `centre` lies along the line.

    width : that of the even band which fits the peak best.
    fwhm : at half the `height`. Mottling and soft edges make it less than a band's true width.
    at_most : the peak is narrower than the resolution, so both widths are only bounds.
    """

    centre: float
    height: float
    width: float
    fwhm: float
    at_most: bool

    def __str__(self) -> str:
        if self.at_most:
            return f"at most {self.width:.0f} nm"
        return f"{self.width:.0f} nm (FWHM {self.fwhm:.0f})"


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """What `profile` gives. Lengths are in nm, and `str` puts it in words.

    distance, intensity : along the line; the mean across it, in `unit` a frame and pixel.
    peaks : in order, those that fall to half their height on both sides.
    warnings : what speaks against the readings.
    """

    distance: np.ndarray
    intensity: np.ndarray
    unit: str
    thickness: float
    peaks: tuple[Peak, ...]
    warnings: tuple[str, ...]

    @property
    def distances(self) -> list[float]:
        """Between neighbouring peaks."""
        return [second.centre - first.centre for first, second in pairwise(self.peaks)]

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """As CSV: the curve, and beside it the peaks."""
        header = [
            "distance_nm", f"intensity_{self.unit}", "peak_nm", "peak_height", "width_nm",
            "fwhm_nm", "widths_are", "to_next_peak_nm", "thickness_nm", "warnings",
        ]  # fmt: skip
        figures = "centre", "height", "width", "fwhm"
        columns = zip_longest(
            self.distance.tolist(),
            self.intensity.tolist(),
            *([getattr(peak, name) for peak in self.peaks] for name in figures),
            ["at most" if peak.at_most else "measured" for peak in self.peaks],
            self.distances,
            [self.thickness],
            self.warnings,
        )
        write_table(Path(path), [header, *columns], overwrite)

    def __str__(self) -> str:
        def listed(lengths: Iterable[float]) -> str:
            return ", ".join(f"{one:.0f}" for one in lengths) + " nm"

        readings = "No whole peak lies on the line."
        if self.peaks:
            readings = f"Width: {', '.join(map(str, self.peaks))}."
            readings += f" Centre: {listed(peak.centre for peak in self.peaks)} along the line."
        if self.distances:
            readings += f" Peaks apart: {listed(self.distances)}."
        return " ".join([readings, *self.warnings])

    def __repr__(self) -> str:
        return f"<colorme.Profile: {self}>"


def profile(
    result: Result,
    start: tuple[float, float],
    end: tuple[float, float],
    *,
    thickness: float | None = None,
    image: Literal["intensity", "mean"] = "intensity",
) -> Profile:
    """Measure across a structure, from `start` to `end`: each (x, y) in nm from the corner.

    Two peaks count as two where the dip between them is under half the lower one.

    Parameters
    ----------
    thickness : nm over which the line averages. The default of two PSF widths evens out the
        picture's mottling, and needs a structure that runs straight for so long.
    image : "mean" measures the mean frame above its background, with the PSF's blur in it.
    """
    if not isinstance(result, Result):
        raise SettingsError("A profile is of one Result. Take it from a series as series[t, z, c].")
    if image not in ("intensity", "mean"):
        raise SettingsError(f'image must be "intensity" or "mean", not {image!r}.')
    ends, field = as_points("the line", [start, end], 2), result.field
    if (ends < 0).any() or (ends > np.add(field, 1e-6)).any():
        raise SettingsError(
            "The line leaves the picture, which is {:g} nm wide and {:g} nm high. Keep both its "
            "ends inside.".format(*field)
        )
    length, usual = math.dist(*ends), result.line_thickness
    if length < result.fine_pixel_size:
        raise SettingsError("The line is shorter than a pixel. Give its ends in nm, further apart.")
    thickness = usual if thickness is None else real_number("thickness", thickness, 0, max(field))
    fine = image == "intensity"
    pixels = result.intensity if fine else np.maximum(result.mean - result.background, 0)
    pitch = result.fine_pixel_size if fine else result.pixel_size
    distance = np.linspace(0, length, math.ceil(_SAMPLES * length / pitch - 1e-6) + 1)
    offsets = np.linspace(-thickness / 2, thickness / 2, math.ceil(thickness / pitch - 1e-6) + 1)
    strip, inside = _strip(pixels, pitch, ends, distance, offsets)
    curve = (strip * inside).sum(axis=1) / np.maximum(inside.sum(axis=1), 1)
    spans, unfinished = _half_height_spans(curve)
    peaks = [_peak(curve, distance, span, result.width_limit * fine) for span in spans]
    warnings = [f"The result is {result.verdict}."] * (result.verdict != "sound")
    if unfinished:
        warnings.append("A peak does not fall to half its height within the line. Lengthen it.")
    for left, right, _ in sorted(spans):
        if apart := _summits_apart(curve[left + 1 : right]) * distance[1]:
            warnings.append(
                f"One peak may be two, {apart:.0f} nm apart, that do not quite separate."
            )
    if fine and thickness < usual / 2:
        warnings.append("So thin a line may measure one speckle of a wider structure. Thicken it.")
    if spans and len(offsets) > 1:
        part = strip[spans[0][0] : spans[0][1] + 1]
        slope = abs(_slope(part)) * distance[1] / (offsets[1] - offsets[0])
        blur = result.width_limit if fine else float(np.mean(result.fwhm))
        if slope > _MOST_SLOPE or slope * thickness > _MOST_SMEAR * blur:
            warnings.append(
                f"The line is {math.degrees(math.atan(slope)):.0f}° from square to the "
                "brightest structure, which blurs the profile. Turn it."
            )
    peaks.sort(key=lambda peak: peak.centre)
    return Profile(distance, curve, result.unit, thickness, (*peaks,), (*warnings,))


def _strip(
    pixels: np.ndarray, pitch: float, ends: np.ndarray, distance: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The image at each distance and offset, and whether that lies within it."""
    along = (ends[1] - ends[0]) / distance[-1]
    places = ends[0] + distance[:, None, None] * along + offsets[:, None] * [-along[1], along[0]]
    places = places[..., ::-1] / pitch
    inside = ((places > -1e-6) & (places < np.add(pixels.shape, 1e-6))).all(axis=-1)
    centred = np.moveaxis(places - 0.5, -1, 0)
    return ndimage.map_coordinates(pixels, centred, float, order=1, mode="nearest"), inside


def _half_height_spans(curve: np.ndarray) -> tuple[list[_Span], bool]:
    """The first samples under half height about each summit, and the summit; highest first.

    Also says whether the line ends within a high peak.
    """
    spans, unfinished, taken = [], False, np.zeros(len(curve), bool)
    for summit in np.argsort(-curve, kind="stable").tolist():
        if curve[summit] <= _FAINTEST * curve.max():
            break
        if taken[summit]:
            continue
        low = np.flatnonzero(curve < curve[summit] / 2)
        left, right = low[low < summit].max(initial=-1), low[low > summit].min(initial=len(curve))
        if not taken[left + 1 : right].any():  # Else it is the shoulder of a higher one.
            if left < 0 or right == len(curve):
                unfinished |= curve[summit] > curve.max() / 2
            else:
                spans.append((int(left), int(right), summit))
        taken[left + 1 : right] = True
    return spans, unfinished


def _peak(curve: np.ndarray, distance: np.ndarray, span: _Span, limit: float) -> Peak:
    left, right, summit = span

    def width_at(level: float) -> float:
        """Outward from the half-height span, and no further than the next dip."""
        ends = []
        for n, way in ((left, -1), (right, 1)):
            while curve[n] >= level and 0 <= n + way < len(curve) and curve[n + way] < curve[n]:
                n += way
            ends.append(n - way * max(level - curve[n], 0) / (curve[n - way] - curve[n]))
        return float((ends[1] - ends[0]) * distance[1])

    top, half = curve[left + 1 : right], curve[summit] / 2
    centre = float(np.average(distance[left + 1 : right], weights=top - half))
    # The band of least squares ends where the curve is at half its mean.
    width, fwhm = width_at(top.mean() / 2), width_at(half)
    return Peak(centre, float(curve[summit]), max(width, limit), max(fwhm, limit), fwhm < limit)


def _summits_apart(top: np.ndarray) -> int:
    """In samples, either side of a peak's deepest dip; 0 if it has no deep one."""
    lower = np.minimum(np.maximum.accumulate(top), np.maximum.accumulate(top[::-1])[::-1])
    dip = int((top / lower).argmin())
    return (
        dip + int(top[dip:].argmax() - top[:dip].argmax()) if top[dip] < _CLEFT * lower[dip] else 0
    )


def _slope(strip: np.ndarray) -> float:
    """Samples along the line by which the structure moves from one offset to the next."""
    along, across = np.diff(strip[:, 1:] + strip[:, :-1], axis=0), np.diff(strip[1:] + strip[:-1])
    return float((along * across).sum() / ((along**2).sum() or 1))
