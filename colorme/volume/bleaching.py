"""How the light falls from plane to plane, from how it falls within each plane's movie."""

from collections.abc import Sequence

import numpy as np

from ..estimates import Estimates
from ..support.thresholds import SIGNIFICANT_Z

_LEAST_ERROR = 1e-4


def plane_gains(planes: Sequence[Estimates | None], all_lit: bool) -> np.ndarray:
    """Each plane's mean light, over that before any bleaching. None is a plane that failed.

    Unless `all_lit`, a plane bleaches only while it is filmed itself.
    """
    losses, errors = np.transpose([_loss(one) for one in planes])
    losses = _pooled(losses, errors)
    earlier = np.cumsum(losses) - losses if all_lit else 0
    return np.exp(-earlier - losses / 2)


def _loss(estimates: Estimates | None) -> tuple[float, float]:
    """The fall of the light's logarithm over one plane's frames, and its standard error."""
    curve = estimates.get("light") if estimates else None
    if estimates is None or curve is None or len(curve["frames"]) < 4:
        return 0.0, np.inf
    times = np.divide(curve["frames"], estimates["frames"])
    (slope, _), covariance = np.polyfit(times - times.mean(), curve["mean"], 1, cov=True)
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
