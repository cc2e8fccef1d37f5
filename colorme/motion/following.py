"""The sample's flow, from the means of some runs of frames.

Each round moves the runs back, regresses what still changes on the slopes of their mean, and takes
the likeliest smooth field. Where the evidence is within chance, that field is exactly zero.
"""

import math
import operator
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..optics.bands import Mapper
from ..optics.smoothing import LocalMean
from .drift import SLIGHT
from .evidence import Changes, Evidence, Steps, product
from .flow import Flow
from .places import Box, boxes_about, within
from .significance import AT_ONE_PLACE, POOLED, near, per_travel, significant
from .smooth_field import likeliest
from .warping import CELL, by_pixel, stays_inside, warped

FEWEST_RUNS = 8
_RUNS_PER_MODE = 3  # The other modes tell the noise.
_DETAIL = 0.7, 2.5  # pixels, between which the structures are followed
_BORDER = 1  # pixels, in which the slopes are spoilt
_ROUNDS = 8
_SETTLED = 0.02  # pixels rms
_PLAINLY = 4  # times the power that the noise gives
_BLURRING = 0.15  # of the structures' power, in slow changes
_UNSETTLED = 0.4  # likewise, in all changes
_MOST_STRAIN = 0.5
_FASTER = 0.9  # the quantile of the structures whose travel is stated


def follow(
    means: np.ndarray,
    times: np.ndarray,
    usable: np.ndarray,
    known: Sequence[Box] = (),
    mapper: Mapper = map,
) -> Flow | None:
    """`means` (runs, H, W) are overwritten. None if nothing moves, or it cannot be told.

    The places that are `known` to move are lost, unless they come to stand still.
    """
    count = len(means)
    if count < FEWEST_RUNS or min(usable.shape) < 2 * CELL:
        return None
    details = _details(means, usable)
    modes = _modes(times)
    slow = count // _RUNS_PER_MODE
    seen = ndimage.binary_erosion(usable)
    tests = (lambda: Changes(details, modes, slow, seen).evidence(), lambda: _steps(details, seen))
    evidence, (steps, dashes) = mapper(operator.call, tests)
    is_fast = significant(steps, count)
    must_settle = within(known, seen.shape)[::CELL, ::CELL] | dashes
    moving = significant(evidence, count) | is_fast | must_settle
    if not moving.any():
        return None

    if is_fast.any():
        amounts = np.pad(likeliest(steps, is_fast, count), [(0, 0), (0, 0), (0, slow - 1), (0, 0)])
    else:
        amounts = likeliest(evidence, moving, count)
    for _ in range(_ROUNDS):
        shifts = _shifts(modes, amounts)
        moved = np.stack([*map(warped, details, shifts)])
        inside = seen & stays_inside(shifts, seen.shape, _BORDER)
        changes = Changes(moved, modes, slow, inside)
        evidence = changes.evidence().beyond(amounts)
        moving |= significant(evidence, count)
        before = amounts
        amounts = likeliest(evidence, moving, count)
        if abs(amounts - before).max() < _SETTLED * math.sqrt(count):
            break
    steps, dashes = _steps(moved, inside)
    lost = significant(changes.evidence(), count) | significant(steps, count) | dashes
    lost |= _strained(shifts) | (_blurred(changes, count) & near(moving))
    lost |= must_settle & (changes.power / count > _UNSETTLED * _structure(changes))
    if lost.any():  # A wrong warp would spoil their noise, and drag their neighbours along.
        lost = near(lost, 1)
        moving &= ~lost
        amounts = likeliest(evidence.outside(lost), moving, count)
        shifts = _shifts(modes, amounts)
    # Only the cells that show their own motion tell how far things went.
    squares = (amounts * product(evidence.precision, amounts)).sum(axis=(-1, -2))
    is_lit = changes.structure > _PLAINLY * changes.fast_power / count
    shown = np.minimum(squares, AT_ONE_PLACE) * ((squares > POOLED) & is_lit & ~lost)
    movers = _few_movers(shifts, changes)
    return _flow(times, shifts, shown, *(by_pixel(one, seen.shape) for one in (lost, movers)))


def _shifts(modes: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """(runs, 2, cells, cells)"""
    slow = modes[:, : amounts.shape[2]]
    return np.asarray(np.einsum("kj,yxja->kayx", slow, amounts.astype(np.float32)))


def _details(means: np.ndarray, usable: np.ndarray) -> np.ndarray:
    average = LocalMean(usable)
    unit = float(np.ptp(means[0])) or 1.0
    for mean in means:
        image = (mean - mean.mean()) / unit
        mean[:] = average(image, _DETAIL[0]) - average(image, _DETAIL[1])
    # Bleaching and flicker scale a whole run. Motion leaves its power as it is.
    powers = np.einsum("kyx,kyx->k", means, means)
    means *= np.sqrt(powers.mean() / (powers + 1e-30))[:, None, None]
    return means


def _modes(times: np.ndarray) -> np.ndarray:
    """Orthonormal polynomials of rising degree, without the constant. The first rises."""
    scaled = np.interp(times, times[[0, -1]], (-1, 1))
    modes = np.linalg.qr(np.polynomial.chebyshev.chebvander(scaled, len(times) - 1))[0][:, 1:]
    return np.asarray(modes * np.sign(modes[-1, 0]), np.float32)


def _steps(details: np.ndarray, seen: np.ndarray) -> tuple[Evidence, np.ndarray]:
    """On the first mode alone, for whatever goes far at an even speed; and what dashes."""
    count = len(details)
    steps = Steps(details, seen)
    return steps.evidence().in_units_of(1 / count / math.sqrt(per_travel(count))), steps.dashes()


def _blurred(changes: Changes, count: int) -> np.ndarray:
    """The cells whose slow changes would show in the picture."""
    excess = (changes.slow_power - _PLAINLY * changes.fast_power[..., None]).sum(axis=-1)
    return np.asarray(excess / count > _BLURRING * _structure(changes))


def _floor(changes: Changes) -> np.ndarray:
    """The structures' power under which a place is as good as empty."""
    return np.asarray(changes.structure.mean() / 10)


def _structure(changes: Changes) -> np.ndarray:
    """With the floor, so that no empty place counts."""
    return np.asarray(changes.structure + _floor(changes))


def _few_movers(shifts: np.ndarray, changes: Changes) -> np.ndarray:
    """The boxes of cells that move, unless they hold most of the structures."""
    moves = within(boxes_about(np.ptp(shifts, axis=0).max(axis=0) > SLIGHT), shifts.shape[2:])
    is_filled = changes.structure > _floor(changes)
    return np.asarray(moves & (2 * moves[is_filled].sum() < is_filled.sum()))


def _strained(shifts: np.ndarray) -> np.ndarray:
    """The cells that would be stretched or squeezed so far that their PSF and noise are spoilt."""
    slopes = np.gradient(shifts, CELL, axis=(2, 3))
    return np.asarray(np.abs(slopes).max(axis=(0, 1, 2)) > _MOST_STRAIN)


def _flow(
    times: np.ndarray, shifts: np.ndarray, weights: np.ndarray, lost: np.ndarray, movers: np.ndarray
) -> Flow | None:
    def of_faster(lengths: np.ndarray) -> float:
        if not weights.any():
            return 0.0
        return float(np.quantile(lengths, _FASTER, weights=weights, method="inverted_cdf"))

    # The runs' middles lie half a run within the movie's ends.
    travel = of_faster(np.linalg.norm(np.ptp(shifts, axis=0), axis=0)) / (1 - 1 / len(times))
    speed = of_faster(np.linalg.norm(np.diff(shifts, axis=0), axis=1).sum(axis=0)) / np.ptp(times)
    if travel < SLIGHT and not lost.any():
        return None
    return Flow(
        times, shifts, travel, float(speed), boxes_about(lost), boxes_about(movers), weights > 0
    )
