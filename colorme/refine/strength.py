"""The prior's strength, chosen by two halves of the frames on a few patches.

A picture of one half under a weak prior is noisy, but has little bias, and its noise is not the
other half's. So the strength under which each half's picture best predicts it is that of least
error.
"""

import numpy as np
from scipy import ndimage

from .._core.roughness import PHASES
from ..optics.psf import Optics
from ..optics.tiles import trim
from ..support.sparse import noise_guess
from .refine import Frames, Refinement, Start
from .survey import Survey

USUAL = 0.025  # typical of the choices on simulated and real movies
_TRIED = USUAL * 4.0 ** np.arange(-2, 2)
# From the strongest down, each going on from the last. The weakest's fine detail is slow to show.
_ROUNDS, _STEPS = (2, 2, 2, 4), 12
_SHARED = 2.5  # Errors that both halves share do not show, so the choice is too weak by about this.


def trial_pictures(
    frames: Frames, survey: Survey, optics: Optics, margin: int, seed: int
) -> np.ndarray:
    """(strengths, rows, columns): one half's patch under each, blurred as for the image error."""
    noise = noise_guess(frames.lags, optics)
    refinement = Refinement(frames, survey, Start(noise, 0 * noise), optics, margin)
    pictures: list[np.ndarray] = []
    border = PHASES * (margin + min(margin, min(noise.shape) // 4))
    for strength, rounds in zip(_TRIED[::-1], _ROUNDS, strict=True):
        refinement.solve(float(strength), rounds, _STEPS)
        if not pictures:  # Both halves have the one fixed pattern, which would pass for structure.
            refinement.mean.shake(refinement.point, np.random.default_rng(seed))
        pictures.append(trim(ndimage.gaussian_filter(refinement.intensity, 1), border))
    return np.stack(pictures[::-1])


def best_strength(pairs: list[tuple[np.ndarray, np.ndarray]]) -> float:
    """From the `trial_pictures` of both halves of each patch."""
    errors = np.zeros(len(_TRIED))
    for pair in pairs:
        # The halves may differ in brightness. No bright spot decides, and each patch counts alike.
        level = ndimage.gaussian_filter(pair[0][-1] + pair[1][-1], PHASES)
        weight = 1 / np.maximum(level, 2 * np.percentile(level, 90))
        one, other = (weight * half / (weight * half[0]).sum(dtype=float) for half in pair)
        misses = ((one - other[0]) ** 2 + (other - one[0]) ** 2).sum(axis=(1, 2))
        errors += misses / (one[0] ** 2 + other[0] ** 2).sum()
    place = float(errors.argmin())
    middle = int(np.clip(place, 1, len(errors) - 2))
    before, here, after = errors[middle - 1 : middle + 2]
    if (bend := before - 2 * here + after) > 0:
        place = middle + (before - after) / (2 * bend)
    return _SHARED * float(np.exp(np.interp(place, range(len(errors)), np.log(_TRIED))))
