"""Choosing the prior's strength for a whole frame."""

from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from ..covariance.halves import Patch, patches
from ..optics.tiles import margin_of
from ..refine.refine import Frames
from ..refine.strength import USUAL, best_strength, trial_pictures
from ..refine.survey import Survey
from .job import Calibrated
from .workers import Workers

_LEAST_FREEDOM = 6  # of each half
_PIXELS_PER_PATCH = 128 * 128  # The choice then costs less than the frame's own solve.
_MOST_PATCHES = 4
_SURE_WIDTH = 0.015  # of the PSF's: its spread over the field and its standard error together


def choose_strength(data: Calibrated, survey: Survey, workers: Workers) -> tuple[float, str]:
    """The strength, and where it came from."""
    if data.job.strength is not None:
        return data.job.strength, "the first window"
    sums, halves = data.sums, data.sums.halves
    chosen = _richest_patches(survey, data.usable)
    if halves is None or halves.counts[:, 1].min() < _LEAST_FREEDOM or not chosen:
        return USUAL, "the usual value"
    margin = margin_of(data.optics, data.settings)
    worth = sums.independent_frames / sums.log.freedom

    def jobs() -> Iterator[tuple[Any, ...]]:
        for place, among in chosen:
            whole = survey.each(itemgetter(place))
            for side, (count, freedom) in enumerate(halves.counts.tolist()):
                lags, mean = sums.half(side, among)
                # As a change from the whole, it keeps the pixels that the survey has mended.
                change = (mean - sums.mean[place]) / survey.unit
                frames = Frames(lags, data.usable[place], count, freedom, worth * freedom)
                yield frames, replace(whole, mean=whole.mean + change), data.model, margin, side

    pictures = list(workers.map("strength", trial_pictures, jobs(), 2 * len(chosen)))
    pairs = list(zip(pictures[::2], pictures[1::2], strict=True))
    strength = best_strength(pairs)
    if strength < USUAL and (width := data.measured) and width.spread + width.error > _SURE_WIDTH:
        return USUAL, "the usual value"  # Both halves would draw a wrong PSF's dots alike.
    return strength, "two halves of the frames"


def _richest_patches(survey: Survey, usable: np.ndarray) -> list[tuple[Patch, Patch]]:
    """Those with most structure. One with none would choose by its noise."""

    def richness(patch: tuple[Patch, Patch]) -> float:
        place = patch[0]
        light = np.minimum(survey.mean[place] - survey.floor[place], survey.ceiling[place])
        return float((light * usable[place]).std())

    count = min(-(-usable.size // _PIXELS_PER_PATCH), _MOST_PATCHES)
    ranked = sorted(patches(usable.shape), key=richness, reverse=True)[:count]
    return [patch for patch in ranked if richness(patch) > 1.5 * survey.grain]
