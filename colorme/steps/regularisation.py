"""Choosing the regularisation weight for a whole frame."""

from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from ..covariance.halves import patches
from ..optics.patches import Patch, richest_patches
from ..optics.tiles import margin_of
from ..refine.initial_estimates import InitialEstimates
from ..refine.refine import TileStatistics
from ..refine.regularisation import USUAL_REGULARISATION, best_regularisation, trial_pictures
from ..workers.pool import Workers
from .job import CalibratedMovie, motion_bias

_LEAST_DEGREES_OF_FREEDOM = 6  # of each half
_PIXELS_PER_PATCH = 128 * 128  # The choice then costs less than the frame's own solve.
_MOST_PATCHES = 4
_MODEL_ERROR = 0.0075  # of the width
_MARGIN = 0.02  # pixels²


def choose_regularisation(
    data: CalibratedMovie, initial: InitialEstimates, workers: Workers
) -> tuple[float, str]:
    """The weight, and where it came from."""
    if data.job.regularisation is not None:
        return data.job.regularisation, data.job.shared_by
    sums = data.sums
    halves = data.sums.halves
    if halves is None or halves.counts[:, 1].min() < _LEAST_DEGREES_OF_FREEDOM:
        return USUAL_REGULARISATION, "the usual value"
    usable = data.usable & ~sums.not_followed()
    chosen = _trial_patches(initial, usable)
    if not chosen:
        return USUAL_REGULARISATION, "the usual value"
    chosen = chosen[:1] if data.field else chosen  # They are solved under one PSF.
    model = data.model_at(chosen[0][0])
    margin = margin_of(data.optics, data.settings)
    worth = sums.independent_frames / sums.log.degrees_of_freedom

    def half(side: int, place: Patch, among: Patch) -> tuple[TileStatistics, InitialEstimates]:
        whole = initial.each(itemgetter(place))
        count, degrees_of_freedom = halves.counts[side].tolist()
        lags, mean = sums.half(side, among)
        # As a change from the whole, it keeps the replaced hot and dead pixels.
        change = (mean - sums.mean[place]) / initial.unit
        frames = TileStatistics(
            lags, usable[place], count, degrees_of_freedom, worth * degrees_of_freedom
        )
        return frames, replace(whole, mean=whole.mean + change)

    def job(side: int) -> tuple[Any, ...]:
        return [half(side, *patch) for patch in chosen], model, margin, side

    regularisation = best_regularisation(
        [*zip(*workers.map("strength", trial_pictures, (0, 1), job), strict=True)]
    )
    if regularisation < USUAL_REGULARISATION and not _is_psf_sure(data):
        # Both halves would draw a wrong PSF's dots alike.
        return USUAL_REGULARISATION, "the usual value"
    return regularisation, "two halves of the frames"


def _is_psf_sure(data: CalibratedMovie) -> bool:
    """Whether its variance is known to within the margin that the refinement leaves."""
    width = data.measured
    if width is None:
        return False
    spread = 0 if data.field else width.spread
    error = _MODEL_ERROR + spread + width.error + motion_bias(data.sums, data.optics)
    return error * data.model.psf_sigma**2 < _MARGIN


def _trial_patches(initial: InitialEstimates, usable: np.ndarray) -> list[tuple[Patch, Patch]]:
    """The richest of `patches`. One without any structure would choose by its noise."""
    light = np.minimum(initial.mean - initial.background, initial.max_blinking_light) * usable
    pairs = patches(usable.shape)
    places = [place for place, _ in pairs]
    count = min(-(-usable.size // _PIXELS_PER_PATCH), _MOST_PATCHES)
    chosen = richest_patches(light, places, count)
    return [
        pairs[places.index(one)] for one in chosen if light[one].std() > 1.5 * initial.noise_std
    ]
