"""The intensity within an outline, over a series."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SettingsError
from ..result import Result, Series
from ..result.record import blurred_places
from ..tables import write_table
from ..verdicts import SOUND
from .shapes import Shape, as_points, axes_of, corners_of, shape_in_words

BLURRED_REGION = "The region holds a place where something moved too fast to follow."


@dataclass(frozen=True, eq=False, repr=False)
class RegionIntensity:
    """The intensity within an outline, as `region_intensity` gives it. `str` puts it in words.

    Attributes
    ----------
    total : ndarray, shape (T, Z, C)
        The sum, in `unit` a frame. It is NaN where a result failed.
    verdicts : ndarray of str, shape (T, Z, C)
        Each result's.
    unit : {'counts', 'photons'}
        The results'.
    area : float
        Of the region within the picture, in µm².
    frames : ndarray of int, shape (T,)
        Where each window starts.
    seconds : ndarray of shape (T,), or None
        The same as times, if the file has them.
    channels : list of str
        Their names.
    """

    total: np.ndarray
    verdicts: np.ndarray
    unit: str
    area: float
    frames: np.ndarray
    seconds: np.ndarray | None
    channels: list[str]
    _movie: str | None = None
    _shape: str | None = None
    _blurred: bool = False

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a row for each window, plane and channel. Each names its movie and region.

        Parameters
        ----------
        path : str or path
            Of a CSV file.
        overwrite : bool, default False
            Whether to replace a file that is there.
        """
        header = [
            "window", "first_frame", "seconds", "plane", "channel", "channel_name", "verdict",
            f"total_{self.unit}", f"{self.unit}_per_um2", "area_um2", "movie", "shape",
        ]  # fmt: skip
        rows = (
            [
                t, self.frames[t], None if self.seconds is None else self.seconds[t], z, c,
                self.channels[c], self.verdicts[t, z, c], total, total / self.area, self.area,
                self._movie, self._shape,
            ]
            for (t, z, c), total in np.ndenumerate(self.total)
        )  # fmt: skip
        write_table(Path(path), [header, *rows], overwrite)

    def __str__(self) -> str:
        def span(totals: np.ndarray) -> str:
            if np.isnan(totals).all():
                return "no result"
            totals = totals[np.isfinite(totals)]
            return " to ".join(
                f"{one:,.0f}" for one in (totals[[0, -1]] if totals[1:].size else totals)
            )

        totals = [span(self.total[..., c].sum(1)) for c in range(len(self.channels))]
        if len(totals) > 1:
            totals = [f"{name}: {one}" for name, one in zip(self.channels, totals, strict=True)]
        text = f"{'; '.join(totals)} {self.unit} a frame in {self.area:.3g} µm²."
        if unsound := np.count_nonzero(self.verdicts != SOUND):
            text += f" {unsound} of {self.total.size} results are not sound."
        return f"{text} {BLURRED_REGION}" if self._blurred else text

    def __repr__(self) -> str:
        return f"<colorme.RegionIntensity: {self}>"


def region_intensity(result: Result | Series, outline: ArrayLike) -> RegionIntensity:
    """Sum the intensity within an outline. The background is not in the sum, and bleaching is.

    Parameters
    ----------
    result : Result or Series
        What to measure.
    outline : array_like, shape (N, 2)
        A polygon of (x, y), in nm from the top left corner. Two points are the corners of a
        rectangle.

    Returns
    -------
    RegionIntensity
        A sum for each window, plane and channel.

    Examples
    --------
    >>> import colorme
    >>> scene = colorme.simulate.movie(colorme.simulate.filaments(rng=0), frames=100, rng=0)
    >>> result = colorme.reconstruct(scene.movie, 100, 229)
    >>> round(colorme.region_intensity(result, [(0, 0), (2000, 1000)]).area, 3)
    2.0
    """
    result = Series.of(result)
    first = next(iter(result))
    corners = as_points("the outline", outline, 2)
    region = Shape("outline", "polygon" if len(corners) > 2 else "rectangle", corners)
    box, inside = pixels_within(region, first)
    totals = np.full(result.shape, np.nan)
    failures = result.failures
    blurred = False
    for t, z, c in np.ndindex(result.shape):
        if (t, z, c) not in failures:
            one = result[t, z, c]
            totals[t, z, c] = one.intensity[box].sum(where=inside, dtype=float)
            blurred |= is_blurred(one, box, inside)
    return RegionIntensity(
        total=totals,
        verdicts=result.verdicts.copy(),
        unit=first.unit,
        area=float(inside.sum()) * (first.fine_pixel_size / 1000) ** 2,
        frames=np.array([start for start, _ in result.frames]),
        seconds=result.times,
        channels=result.channels,
        _movie=first.source.get("name"),
        _shape=shape_in_words("region", corners),
        _blurred=blurred,
    )


def is_blurred(result: Result, box: tuple[slice, ...], inside: np.ndarray) -> bool:
    return bool(blurred_places(result) and result.blurred[box][inside].any())


def pixels_within(shape: Shape, result: Result) -> tuple[tuple[slice, ...], np.ndarray]:
    """A box of fine pixels, and which of their centres the region holds.

    As in ImageJ, a centre on a right or a lower edge is inside, and one on the others is not.
    """
    pitch = result.fine_pixel_size
    corners = corners_of(shape) / pitch
    ends = _pixels_before(np.array([corners.min(axis=0), corners.max(axis=0)]))
    (left, top), (right, bottom) = np.clip(ends, 0, result.intensity.shape[::-1])
    y = np.arange(top, bottom) + 0.5
    x = np.arange(left, right) + 0.5
    if shape.kind == "ellipse":
        centre, radii = axes_of(shape)
        inside = _within_ellipse(centre / pitch, radii / pitch, x, y)
    else:
        inside = _within_polygon(corners - (left, top), (len(y), len(x)))
    if not inside.any():
        raise SettingsError(
            "The outline holds no pixel of the picture, which is {:g} nm wide and {:g} nm high. "
            "Give its points in nm, inside it.".format(*result.field)
        )
    return np.s_[top:bottom, left:right], inside


def _pixels_before(places: np.ndarray) -> np.ndarray:
    """How many centres lie at or before each place. Its way through nm may have rounded it."""
    return np.floor(np.clip(places, -1, 2**31) + 0.5 + 1e-8).astype(np.int64)


def _within_ellipse(
    centre: np.ndarray, radii: np.ndarray, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    (a, b), (c, d) = radii
    across = x - centre[0]
    down = y[:, None] - centre[1]
    area = abs(a * d - b * c)
    return np.asarray(np.hypot(d * across - c * down, a * down - b * across) < area * (1 + 1e-12))


def _within_polygon(corners: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """A centre is inside if an odd number of edges cross its row to the left of it."""
    height, width = size
    crossings = np.zeros((height, width + 1), bool)
    first_rows = np.clip(_pixels_before(corners[:, 1]), 0, height)
    for n in np.flatnonzero(first_rows != np.roll(first_rows, 1)):
        (x, y), (next_x, next_y) = corners[[n - 1, n]]
        rows = np.arange(*sorted(first_rows[[n - 1, n]]))
        places = x + (rows + 0.5 - y) * (next_x - x) / (next_y - y)
        crossings[rows, np.clip(_pixels_before(places), 0, width)] ^= True
    return np.logical_xor.accumulate(crossings[:, :-1], axis=1)
