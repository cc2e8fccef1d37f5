"""Choosing the prior's strength for a whole frame."""

import math
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from ..covariance.halves import patches
from ..optics.calibration import SURE_WIDTH
from ..optics.patches import Patch, richest_patches
from ..optics.tiles import margin_of
from ..refine.refine import Frames
from ..refine.strength import USUAL, best_strength, trial_pictures
from ..refine.survey import Survey
from ..workers.pool import Workers
from .job import Calibrated, sway_bias

_LEAST_FREEDOM = 6  # of each half
_PIXELS_PER_PATCH = 128 * 128  # The choice then costs less than the frame's own solve.
_MOST_PATCHES = 4


def choose_strength(data: Calibrated, survey: Survey, workers: Workers) -> tuple[float, str]:
    """The strength, and where it came from."""
    if data.job.strength is not None:
        return data.job.strength, "the first window"
    sums = data.sums
    halves = data.sums.halves
    chosen = _trial_patches(survey, data.usable)
    if halves is None or halves.counts[:, 1].min() < _LEAST_FREEDOM or not chosen:
        return USUAL, "the usual value"
    margin = margin_of(data.optics, data.settings)
    worth = sums.independent_frames / sums.log.freedom

    def half(side: int, place: Patch, among: Patch) -> tuple[Frames, Survey]:
        whole = survey.each(itemgetter(place))
        (count, freedom) = halves.counts[side].tolist()
        lags, mean = sums.half(side, among)
        # As a change from the whole, it keeps the pixels that the survey has mended.
        change = (mean - sums.mean[place]) / survey.unit
        frames = Frames(lags, data.usable[place], count, freedom, worth * freedom)
        return frames, replace(whole, mean=whole.mean + change)

    def job(side: int) -> tuple[Any, ...]:
        return [half(side, *patch) for patch in chosen], data.model, margin, side

    strength = best_strength(
        [*zip(*workers.map("strength", trial_pictures, (0, 1), job), strict=True)]
    )
    width = data.measured
    doubt = width.spread + width.error + sway_bias(sums, data.optics) if width else math.inf
    if strength < USUAL and doubt > SURE_WIDTH:
        return USUAL, "the usual value"  # Both halves would draw a wrong PSF's dots alike.
    return strength, "two halves of the frames"


def _trial_patches(survey: Survey, usable: np.ndarray) -> list[tuple[Patch, Patch]]:
    """The richest of `patches`. One without any structure would choose by its noise."""
    light = np.minimum(survey.mean - survey.floor, survey.ceiling) * usable
    pairs = patches(usable.shape)
    places = [place for place, _ in pairs]
    count = min(-(-usable.size // _PIXELS_PER_PATCH), _MOST_PATCHES)
    chosen = richest_patches(light, places, count)
    return [pairs[places.index(one)] for one in chosen if light[one].std() > 1.5 * survey.grain]
