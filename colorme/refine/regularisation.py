"""The regularisation weight, by cross-validation between two halves of the frames.

A picture of one half under a small weight is noisy, but has little bias, and its noise is
independent of the other half's. So the weight under which the other half's picture best predicts it
is that of least error.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy import ndimage

from .._core.roughness import PHASES
from ..noise.variance import noise_guess
from ..optics.optics import Optics
from ..optics.tiles import trim
from .blinking import KAPPA_WINDOW
from .initial_estimates import InitialEstimates
from .refine import InitialVariances, Refinement, TileStatistics

USUAL_REGULARISATION = 0.025  # typical of the choices on simulated and real movies
_TRIED = USUAL_REGULARISATION * 4.0 ** np.arange(-2, 2)
# From the largest weight down, each starting from the last. The smallest converges slowest.
_ROUNDS = (2, 2, 2, 4)
_STEPS = 12
_SHARED = 2.5  # Errors that both halves share do not show, so the choice is too small by this.


def trial_pictures(
    patches: list[tuple[TileStatistics, InitialEstimates]], optics: Optics, margin: int, seed: int
) -> np.ndarray:
    """(patches, weights, rows, columns): one half under each, blurred as for the image error.

    So small a solve is mostly Python's overhead. So the patches are solved as one wide frame, with
    masked gaps between them.
    """
    first, initial = patches[0]
    count = len(patches)
    height, width = first.usable.shape
    gap = round(KAPPA_WINDOW * optics.psf_sigma)

    def joined(images: Iterable[np.ndarray], mode: Literal["constant", "edge"]) -> np.ndarray:
        spaced = (np.pad(one, [(0, 0)] * (one.ndim - 1) + [(gap, gap)], mode) for one in images)
        return np.concatenate([*spaced], axis=-1)[..., gap:-gap]

    lags, usable = (
        joined((getattr(one, name) for one, _ in patches), "constant")
        for name in ("lags", "usable")
    )
    images: dict[str, Any] = {
        name: joined((one.images[name] for _, one in patches), "edge") for name in initial.images
    }
    noise = joined((noise_guess(one.lags, optics) for one, _ in patches), "edge")
    frames = replace(first, lags=lags, usable=usable)
    start = InitialVariances(noise, 0 * noise)
    refinement = Refinement(frames, replace(initial, **images), start, optics, margin)
    border = min(margin, min(height, width) // 4)
    pictures: list[list[np.ndarray]] = []
    for regularisation, rounds in zip(_TRIED[::-1], _ROUNDS, strict=True):
        refinement.solve(float(regularisation), rounds, _STEPS)
        if not pictures:  # Both halves have the one fixed pattern, which would pass for structure.
            refinement.mean.add_random_pattern(refinement.point, np.random.default_rng(seed))
        whole = trim(ndimage.gaussian_filter(refinement.intensity, 1), PHASES * margin)
        lefts = PHASES * (width + 2 * gap) * np.arange(count)
        pictures.append([trim(whole[:, at : at + PHASES * width], PHASES * border) for at in lefts])
    return np.swapaxes(pictures[::-1], 0, 1)


def best_regularisation(pairs: list[tuple[np.ndarray, np.ndarray]]) -> float:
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
