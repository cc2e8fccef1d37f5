"""How the structures' light falls in the course of a movie.

The intensity is a mean over the frames, so a cell that bleaches faster reads dimmer. Its light in
the first frame does not depend on that.
"""

from dataclasses import dataclass

import numpy as np

from ..optics.smoothing import local_mean
from ..support.thresholds import DETECTION_Z

_RATES = 801  # that are tried. They lie closest together about zero.


@dataclass(frozen=True)
class Bleaching:
    """The light over its mean: `shares` at some `frames`, and as fitted at the first and last."""

    frames: np.ndarray
    shares: np.ndarray
    first: float
    last: float


def light_weights(
    light: np.ndarray, background: np.ndarray, usable: np.ndarray, psf_sigma: float
) -> np.ndarray:
    """An image w with ⟨w, 1⟩ = ⟨w, background⟩ = 0, so that ⟨w, frame⟩ follows the `light` alone.

    It then does not matter whether the background bleaches too. Smoothing allows for some motion.
    """
    weights, uneven = (
        (image - image.mean(where=usable, dtype=float)) * usable
        for image in (local_mean(light, psf_sigma), background)
    )
    return weights - uneven * (np.vdot(weights, uneven) / (np.vdot(uneven, uneven) or 1))


def fit_bleaching(frames: np.ndarray, shares: np.ndarray, first: int, last: int) -> Bleaching:
    """By a·exp(−kt) or, where it fits clearly better, by a·exp(−kt) + c."""
    times = np.r_[(frames - first) / (last - first), 0, 1]
    fastest = np.arcsinh(2 * len(frames))  # A faster decay would be over by the second point.
    rates = np.sinh(np.linspace(-fastest, fastest, _RATES))
    decays = np.exp(-np.outer(rates, times))
    ends, misfit = _best_multiple(decays, shares)
    spare = len(frames) - 3
    if spare > 0:
        centred = decays - decays[:, :-2].mean(axis=1, keepdims=True)
        levelled_ends, levelled_misfit = _best_multiple(centred, shares - shares.mean())
        if misfit - levelled_misfit > DETECTION_Z**2 * levelled_misfit / spare:
            ends = levelled_ends + shares.mean()
    return Bleaching(frames, shares, *np.maximum(ends, 0).tolist())


def _best_multiple(curves: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float]:
    """The last two points of the curve that fits best before them, and its sum of squares."""
    fitted = curves[:, :-2]
    powers = (fitted**2).sum(axis=1)
    amplitudes = fitted @ values / np.where(powers > 0, powers, 1)
    misfits = ((amplitudes[:, None] * fitted - values) ** 2).sum(axis=1)
    best = misfits.argmin()
    return amplitudes[best] * curves[best, -2:], float(misfits[best])
