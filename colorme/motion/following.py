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
from .evidence import POOL, Changes, Evidence, inverse, product, steady_steps, window
from .flow import Flow
from .places import Box, boxes_about, within
from .warping import CELL, by_pixel, stays_inside, warped

FEWEST_RUNS = 8
_RUNS_PER_MODE = 3  # The other modes tell the noise.
_DETAIL = 0.7, 2.5  # pixels, between which the structures are followed
_SMOOTH = 1.5  # cells: the sigma of the Gaussians that the field is a sum of
_AT_ONE_PLACE = 60  # χ² that counts as motion. Chance gives 2, but with a long tail.
_MANY_CELLS = 1024  # Among more, the highest χ² that chance gives grows about as their fourth root.
_POOLED = 6  # likewise, on average over a `POOL`
_WHOLLY = 3  # times the rest of a change, from which a shift explains it
_BORDER = 1  # pixels, in which the slopes are spoilt
_ROUNDS = 8
_STEPS = 20  # of the conjugate gradients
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
    evidence, steps = mapper(operator.call, tests)
    is_fast = _significant(steps, count)
    must_settle = within(known, seen.shape)[::CELL, ::CELL]
    moving = _significant(evidence, count) | is_fast | must_settle
    if not moving.any():
        return None

    if is_fast.any():
        amounts = np.pad(_likeliest(steps, is_fast, count), [(0, 0), (0, 0), (0, slow - 1), (0, 0)])
    else:
        amounts = _likeliest(evidence, moving, count)
    for _ in range(_ROUNDS):
        shifts = _shifts(modes, amounts)
        moved = np.stack([*map(warped, details, shifts)])
        inside = seen & stays_inside(shifts, seen.shape, _BORDER)
        changes = Changes(moved, modes, slow, inside)
        evidence = changes.evidence().beyond(amounts)
        moving |= _significant(evidence, count)
        before = amounts
        amounts = _likeliest(evidence, moving, count)
        if abs(amounts - before).max() < _SETTLED * math.sqrt(count):
            break
    still_moving = _significant(changes.evidence(), count) | _significant(
        _steps(moved, inside), count
    )
    lost = still_moving | _strained(shifts) | (_blurred(changes, count) & _near(moving))
    lost |= must_settle & (changes.power / count > _UNSETTLED * _structure(changes))
    if lost.any():  # A wrong warp would spoil their noise, and drag their neighbours along.
        lost = _near(lost, 1)
        moving &= ~lost
        amounts = _likeliest(evidence.outside(lost), moving, count)
        shifts = _shifts(modes, amounts)
    # Only the cells that show their own motion tell how far things went.
    squares = (amounts * product(evidence.precision, amounts)).sum(axis=(-1, -2))
    is_lit = changes.structure > _PLAINLY * changes.fast_power / count
    shown = np.minimum(squares, _AT_ONE_PLACE) * ((squares > _POOLED) & is_lit & ~lost)
    return _flow(times, shifts, shown, by_pixel(lost, seen.shape))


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


def _steps(details: np.ndarray, seen: np.ndarray) -> Evidence:
    """On the first mode alone, for whatever goes far at an even speed."""
    count = len(details)
    return steady_steps(details, seen).in_units_of(1 / count / math.sqrt(_per_travel(count)))


def _per_travel(count: int) -> float:
    """The first mode's squared amount, for one pixel of travel over so many runs."""
    return count / 12


def _fits(evidence: Evidence, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each window's own amounts, if about a pixel of travel is expected, and their covariance."""
    covariance = inverse(evidence.precision + np.eye(2) / _per_travel(count))
    return product(covariance, evidence.pull), covariance


def _significant(evidence: Evidence, count: int) -> np.ndarray:
    fits, covariance = _fits(evidence, count)
    squares = (fits * evidence.pull).sum(axis=-1)
    expected = (covariance * evidence.precision).sum(axis=(-1, -2)) / 2
    # The floor keeps a few faint cells from deciding.
    pooled = window(np.minimum(squares, _AT_ONE_PLACE), POOL) / (window(expected, POOL) + 0.025)
    # Sparse dyes that take turns give a large χ² too, but a shift explains little of what they do.
    here = np.minimum(evidence.explained / evidence.left, _WHOLLY)
    about = np.minimum(window(evidence.explained, POOL) / window(evidence.left, POOL), _WHOLLY)
    at_one_place = _AT_ONE_PLACE * max(1, len(here) * here.shape[1] / _MANY_CELLS) ** (1 / 4)
    is_real = (squares * here > at_one_place) | (pooled * about > _POOLED)
    sure = (is_real & ((fits**2).sum(axis=-1) > SLIGHT**2 * _per_travel(count))).any(axis=-1)
    return np.asarray(ndimage.binary_propagation(sure, mask=sure | (pooled > _POOLED).any(axis=-1)))


def _near(marked: np.ndarray, cells: float = POOL) -> np.ndarray:
    return ndimage.maximum_filter(marked, 2 * round(cells) + 1)


def _spread(evidence: Evidence, moving: np.ndarray, count: int) -> np.ndarray:
    """The deviation of each mode's amount about each cell: what the fits have beyond chance."""
    fits, covariance = _fits(evidence, count)
    shares = covariance @ evidence.precision
    excess = (fits**2).sum(axis=-1) - (shares * covariance).sum(axis=(-1, -2))
    weight = (shares**2).sum(axis=(-1, -2))
    variance = np.maximum(window(excess, POOL), 0) / (window(weight, POOL) + 1e-3)
    fade = window(_near(moving).astype(float), _SMOOTH) / window(np.ones(moving.shape), _SMOOTH)
    return np.asarray(np.sqrt(variance) * fade[..., None])


def _likeliest(evidence: Evidence, moving: np.ndarray, count: int) -> np.ndarray:
    """The amounts are spread·G·z, with G a Gaussian window and z white. This solves for z."""
    margin = round(2 * _SMOOTH)
    scale = _spread(evidence, moving, count)[..., None] * math.sqrt(4 * math.pi) * _SMOOTH

    def field(white: np.ndarray) -> np.ndarray:
        return np.asarray(scale * window(white, _SMOOTH)[margin:-margin, margin:-margin])

    def adjoint(pull: np.ndarray) -> np.ndarray:
        """Windows overlap, so each cell's evidence counts for a share of one."""
        padded = np.pad(scale * pull / (4 * math.pi), [(margin, margin)] * 2 + [(0, 0)] * 2)
        return window(padded, _SMOOTH)

    def dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("yxja,yxja->j", one, other)[:, None] + 1e-30)

    # Each mode is a system of its own, and all take their steps at once.
    direction = residual = adjoint(evidence.pull)
    white = 0 * residual
    for _ in range(_STEPS):
        bent = direction + adjoint(product(evidence.precision, field(direction)))
        power = dot(residual, residual)
        step = power / dot(direction, bent)
        white += step * direction
        residual = residual - step * bent
        direction = residual + dot(residual, residual) / power * direction
    return field(white)


def _blurred(changes: Changes, count: int) -> np.ndarray:
    """The cells whose slow changes would show in the picture."""
    excess = (changes.slow_power - _PLAINLY * changes.fast_power[..., None]).sum(axis=-1)
    return np.asarray(excess / count > _BLURRING * _structure(changes))


def _structure(changes: Changes) -> np.ndarray:
    """With a floor, so that no empty place counts."""
    return np.asarray(changes.structure + changes.structure.mean() / 10)


def _strained(shifts: np.ndarray) -> np.ndarray:
    """The cells that would be stretched or squeezed so far that their PSF and noise are spoilt."""
    slopes = np.gradient(shifts, CELL, axis=(2, 3))
    return np.asarray(np.abs(slopes).max(axis=(0, 1, 2)) > _MOST_STRAIN)


def _flow(
    times: np.ndarray, shifts: np.ndarray, weights: np.ndarray, lost: np.ndarray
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
    return Flow(times, shifts, travel, float(speed), boxes_about(lost), weights > 0)
