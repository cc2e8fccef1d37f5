"""The intensity along a line, and the widths of what it crosses.

The report's `measure.js` does the same, and is tested against this.
"""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy import ndimage

from ..errors import SettingsError
from ..optics.gaussian import FWHM_PER_SIGMA
from ..result import Result
from ..result.overview import source_cells
from ..result.record import blurred_places
from ..settings import real_number
from ..tables import write_table
from ..verdicts import SOUND
from .peaks import Peak, Scales, find_spans, measure_peak, summits_apart
from .shapes import as_points, shape_in_words

_SAMPLES = 4  # to a pixel, along the line
_MOST_BLUR = 0.8  # of the resolution
_MOST_SLOPE = 0.5  # At this slope, a width is 12% out.
_ABOUT = "movie", "window", "first_frame", "seconds", "plane", "channel", "shape", "image"


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """The intensity along a line, as `profile` gives it. `str` puts it in words.

    Attributes
    ----------
    distance : ndarray
        Along the line, in nm.
    intensity : ndarray
        The mean across the line at each distance, in `unit` a frame and pixel.
    unit : {'counts', 'photons'}
        The result's.
    thickness : float
        Over which the line averages, in nm.
    peaks : tuple of Peak
        In order, those that fall to half their height above the baseline on both sides.
    warnings : tuple of str
        What speaks against the readings.
    """

    distance: np.ndarray
    intensity: np.ndarray
    unit: str
    thickness: float
    peaks: tuple[Peak, ...]
    warnings: tuple[str, ...]
    _about: tuple[Any, ...] = (None,) * len(_ABOUT)

    @property
    def distances(self) -> list[float]:
        """Between neighbouring peaks, in nm."""
        return [second.centre - first.centre for first, second in pairwise(self.peaks)]

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the curve, and beside it the peaks. Each row names its line and its image.

        Parameters
        ----------
        path : str or path
            Of a CSV file.
        overwrite : bool, default False
            Whether to replace a file that is there.
        """
        header = [
            "distance_nm", f"intensity_{self.unit}", "peak_nm", "peak_height", "width_nm",
            "fwhm_nm", "widths_are", "to_next_peak_nm", "thickness_nm", "warnings", "baseline",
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
            [peak.baseline for peak in self.peaks],
        )
        rows = ((*cells, *self._about) for cells in columns)
        write_table(Path(path), [[*header, *_ABOUT], *rows], overwrite)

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
    """Measure the widths and distances of what a line crosses.

    Heights count from the local baseline. Two peaks count as two where the dip between them is
    under half the lower one.

    Parameters
    ----------
    result : Result
        From a series, take ``series[t, z, c]``.
    start, end : (float, float)
        The line's ends as (x, y), in nm from the top left corner.
    thickness : float, optional
        Over which the line averages, in nm. The default of two PSF widths smooths the picture's
        mottling, and needs a structure that runs straight for so long.
    image : {'intensity', 'mean'}, default 'intensity'
        The second measures the mean frame above its background, with the PSF's blur in it.

    Returns
    -------
    Profile
        The curve and its peaks.

    Examples
    --------
    >>> import colorme
    >>> scene = colorme.simulate.movie(colorme.simulate.line_pair(distance=200, rng=0), rng=0)
    >>> result = colorme.reconstruct(scene.movie, 100, 229)
    >>> line = colorme.profile(result, (1500, 2000), (2500, 2000))
    >>> round(line.distances[0], -2)
    200.0
    """
    if not isinstance(result, Result):
        raise SettingsError("A profile is of one Result. Take it from a series as series[t, z, c].")
    if image not in ("intensity", "mean"):
        raise SettingsError(f'image must be "intensity" or "mean", not {image!r}.')
    ends = as_points("the line", [start, end], 2)
    field = result.field
    if (ends < 0).any() or (ends > np.add(field, 1e-6)).any():
        raise SettingsError(
            "The line leaves the picture, which is {:g} nm wide and {:g} nm high. Keep both its "
            "ends inside.".format(*field)
        )
    length = math.dist(*ends)
    usual = result.line_thickness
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
    psf = float(np.mean(result.fwhm))
    step = float(distance[1])
    if fine:
        scales = Scales(step, psf, result.width_limit, psf / FWHM_PER_SIGMA)
    else:  # It is blurred already.
        scales = Scales(step, psf, 0.0, pitch / 2)
    spans, unfinished = find_spans(curve, scales)
    measured = [measure_peak(curve, spans, n, scales) for n in range(len(spans))]
    warnings = [] if result.verdict == SOUND else [f"The result is {result.verdict}."]
    if blurred_places(result):
        marked, _ = _strip(result.blurred, result.fine_pixel_size, ends, distance, offsets)
        if (marked > 1 / 2).any():
            warnings.append("The line crosses a place where something moved too fast to follow.")
    if unfinished or any(cut for _, cut in measured):
        warnings.append("A peak does not fall to its baseline within the line. Lengthen it.")
    for span in spans:
        if apart := summits_apart(curve, span) * step:
            warnings.append(
                f"One peak may be two, {apart:.0f} nm apart, that do not quite separate."
            )
    if fine and thickness < usual / 2:
        warnings.append("So thin a line may measure one speckle of a wider structure. Thicken it.")
    if spans and len(offsets) > 1:
        brightest = max(spans, key=lambda span: curve[span.summit])
        part = strip[brightest.left : brightest.right + 1]
        slope = abs(_slope(part)) * step / (offsets[1] - offsets[0])
        finest = result.width_limit if fine else psf
        if slope > _MOST_SLOPE or slope * thickness > _MOST_BLUR * finest:
            warnings.append(
                f"The line is {math.degrees(math.atan(slope)):.0f}° from square to the "
                "brightest structure, which blurs the profile. Turn it."
            )
    peaks = tuple(peak for peak, _ in measured)
    cells = source_cells(result.source)
    cells |= {
        "movie": cells["file"],
        "window": result._window or 0,
        "shape": shape_in_words("line", ends),
        "image": image,
    }
    about = tuple(cells[name] for name in _ABOUT)
    return Profile(distance, curve, result.unit, thickness, peaks, (*warnings,), about)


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


def _slope(strip: np.ndarray) -> float:
    """Samples along the line by which the structure moves from one offset to the next."""
    along = np.diff(strip[:, 1:] + strip[:, :-1], axis=0)
    across = np.diff(strip[1:] + strip[:-1])
    return float((along * across).sum() / ((along**2).sum() or 1))
