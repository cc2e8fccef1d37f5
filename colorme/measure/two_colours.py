"""How two channels lie to one another: along a line, and within a region."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..result import Result
from ..result.preview import typical_light
from ..support.thresholds import OUTLIER_Z
from .peaks import Peak

_PRESENT = 0.05  # of the region's typical brightness: from here a colour counts as present

Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Colour:
    """One channel's result."""

    result: Result

    def threshold(self, light: np.ndarray) -> float:
        """Above it the colour is present, among a region's `light`. It is rounded, to be typed.

        Where that light is no more than the mean frame's noise, so is the threshold.
        """
        result = self.result
        noise = math.sqrt(result.noise_variance / result.estimates["frames"])
        least = OUTLIER_Z * noise / result.settings["upsample"] ** 2
        typical = typical_light(light[light > 0]) if light.any() else 0
        return float(f"{_PRESENT * typical if typical > least else least:.3g}")

    def seen(self, box: Box) -> np.ndarray:
        """Which of these fine pixels the camera saw. A moved picture has an empty strip."""
        result = self.result
        shape = result.intensity[box].shape
        alignment = result.estimates.get("alignment")
        matrix = result.estimates.get("moved") or (alignment and alignment["matrix"])
        frame = [[0, side] for side in result.mean.shape]
        in_view = result.estimates.get("seen", frame)
        if not matrix and in_view == frame:
            return np.ones(shape, bool)
        moves = np.array(matrix or np.eye(2, 3))
        q = result.settings["upsample"]
        roi = np.array(result.source.get("roi", frame))
        rows, columns = (
            (one + 0.5) / q + at for one, at in zip(np.ogrid[box], roi[:, 0], strict=True)
        )
        limits = roi[:, :1] + in_view
        seen = np.ones(shape, bool)
        for (by_row, by_column, shift), (low, high) in zip(moves, limits, strict=True):
            place = by_row * rows + by_column * columns + shift
            seen &= (low <= place) & (place <= high)
        return seen


def are_aligned(*colours: Colour) -> bool:
    """Whether each is channel 0 of its file, or was moved onto that."""
    results = (colour.result for colour in colours)
    return all("alignment" in one.estimates or one.source.get("channel") == 0 for one in results)


def overlap(own: Colour, other: Colour, box: Box, inside: np.ndarray) -> dict[str, float | None]:
    """By the table's columns. A coefficient is None without light.

    Manders' is the share of one colour's light that lies where the other is present.
    """
    inside = inside & own.seen(box) & other.seen(box)
    first, second = (one.result.intensity[box][inside].astype(float) for one in (other, own))
    varies = len(first) > 1 and np.ptp(first) > 0 and np.ptp(second) > 0
    threshold_other = other.threshold(first)
    threshold_own = own.threshold(second)
    return {
        "pearson": float(np.corrcoef(first, second)[0, 1]) if varies else None,
        "manders_other": _share(first, second > threshold_own),
        "manders_own": _share(second, first > threshold_other),
        "threshold_other": threshold_other,
        "threshold_own": threshold_own,
    }


def offsets(own: Sequence[Peak], other: Sequence[Peak]) -> list[float | None]:
    """How much further along each peak lies than its partner: each is the other's nearest."""
    if not own or not other:
        return [None] * len(own)
    apart = np.subtract.outer([peak.centre for peak in own], [peak.centre for peak in other])
    nearest = abs(apart).argmin(axis=1)
    mutual = abs(apart).argmin(axis=0)[nearest] == np.arange(len(own))
    return [float(apart[n, k]) if mutual[n] else None for n, k in enumerate(nearest)]


def _share(light: np.ndarray, where: np.ndarray) -> float | None:
    return float(light.sum(where=where) / light.sum()) if light.any() else None
