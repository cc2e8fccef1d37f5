"""How the light falls from plane to plane, from how it falls within each plane's movie."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel

from ..estimates import Estimates
from ..support.thresholds import SIGNIFICANT_Z
from .planes import Planes
from .tile import DepthModel, pose

_LEAST_ERROR = 1e-4


@dataclass(frozen=True, eq=False)
class Bleaching:
    """Over the light before any: `gains` has each plane's mean light, and `last` the last frame's.

    in_sweeps : whether the planes took turns, so that they all bleached alike.
    """

    gains: np.ndarray
    last: float
    in_sweeps: bool

    def further(self, factors: np.ndarray) -> "Bleaching":
        return replace(self, gains=self.gains * factors, last=self.last * float(factors[-1]))


def possible_bleaching(
    planes: Sequence[Estimates | None], times: np.ndarray | None, all_lit: bool
) -> list[Bleaching]:
    """Of the planes that did not fail, for each order of filming that makes a difference.

    `times` (Z, 2) are those of each plane's first and last frame, if they are known. Unless
    `all_lit`, a plane bleaches only while it is filmed itself.
    """
    losses = _pooled(*np.transpose([_loss(one) for one in planes]))
    kept = [one is not None for one in planes]
    sweeps = np.tile([0.0, 1.0], (len(planes), 1))
    plane_by_plane = sweeps + np.arange(len(planes))[:, None]
    orders = [plane_by_plane, sweeps] if all_lit and losses.any() else [plane_by_plane]
    found = [_bleaching(losses, one, all_lit) for one in (orders if times is None else [times])]
    return [replace(one, gains=one.gains[kept]) for one in found]


def likeliest(
    candidates: list[Bleaching], planes: Planes, shifts: np.ndarray, model: DepthModel, steps: int
) -> Bleaching:
    """That which leaves the planes the most even background.

    Defocus only spreads light. So under false gains, the fit leaves more of it in some planes.
    """
    levels = planes.means.mean(axis=(1, 2), dtype=float)

    def unevenness(bleaching: Bleaching) -> float:
        problem = pose(planes.restored(shifts, bleaching.gains), model).problem
        # A sparse fit cannot make up for the gains with a haze beyond the stack.
        fit = problem.solve(model.spots, problem.signal, steps)
        drawn = fit.blurred.mean(axis=(1, 2), dtype=float)
        return float(np.std(levels - drawn * bleaching.gains))

    return min(candidates, key=unevenness) if len(candidates) > 1 else candidates[0]


def _bleaching(losses: np.ndarray, times: np.ndarray, all_lit: bool) -> Bleaching:
    """Dyes bleach by the frames that are taken, of any plane, and not by the seconds that pass."""
    # [end, p, q]: the share of plane q's frames that were taken by that end of plane p's.
    taken = np.clip((times.T[..., None] - times[:, 0]) / np.ptp(times, axis=1), 0, 1)
    planes_meanwhile = (taken[1] - taken[0]).sum(axis=1)
    before, after = taken @ (losses / planes_meanwhile) if all_lit else (0 * losses, losses)
    gains = np.exp(-before) * exprel(before - after)
    return Bleaching(gains, float(np.exp(-after.max())), bool(planes_meanwhile.mean() > 2))


def _loss(estimates: Estimates | None) -> tuple[float, float]:
    """The fall of the light's logarithm over one plane's frames, and its standard error."""
    curve = estimates.get("light") if estimates else None
    if estimates is None or curve is None or len(curve["frames"]) < 4 or min(curve["mean"]) <= 0:
        return 0.0, np.inf
    times = np.divide(curve["frames"], estimates["frames"])
    (slope, _), covariance = np.polyfit(times - times.mean(), np.log(curve["mean"]), 1, cov=True)
    return -slope, max(covariance[0, 0] ** 0.5, _LEAST_ERROR)


def _pooled(losses: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Each is drawn to their mean, as far as its error explains how they differ.

    Errors add up along the stack, so a mean that may be chance counts as none.
    """
    weights = errors**-2.0
    known = np.count_nonzero(weights)
    if not known:
        return 0 * losses
    mean = np.average(losses, weights=weights)
    spread = max(weights @ (losses - mean) ** 2 - (known - 1), 0) / weights.sum()
    weights = 1 / (errors**2 + spread)
    mean = np.average(losses, weights=weights)
    if mean * weights.sum() ** 0.5 < SIGNIFICANT_Z:
        return 0 * losses
    return mean + (losses - mean) * spread * weights
