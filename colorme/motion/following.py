"""The sample's flow, from the means of some runs of frames.

Each round moves the runs back, regresses what still changes on the slopes of their mean, and takes
the likeliest smooth field. Where the evidence is within chance, that field is exactly zero.
"""

import math

import numpy as np
from scipy import ndimage

from ..optics.smoothing import LocalMean
from .drift import SLIGHT
from .evidence import POOL, Changes, Evidence, inverse, product, steady_steps, window
from .flow import Flow
from .places import boxes_about
from .warping import CELL, warped

FEWEST_RUNS = 8
_RUNS_PER_MODE = 3  # The other modes tell the noise.
_DETAIL = 0.7, 2.5  # pixels, between which the structures are followed
_SMOOTH = 1.5  # cells: the sigma of the Gaussians that the field is a sum of
_AT_ONE_PLACE = 60  # χ² that counts as motion. Chance gives 2, but with a long tail.
_POOLED = 8  # likewise, on average over a `POOL`
_ROUNDS = 8
_STEPS = 20  # of the conjugate gradients
_SETTLED = 0.02  # pixels rms
_PLAINLY_SLOW = 4  # times a fast mode's power
_BLURRING = 0.15  # of the structures' power, in slow changes
_MOST_STRAIN = 0.5
_FASTER = 0.9  # the quantile of the structures whose travel is stated
DEBUG = {}


def follow(means: np.ndarray, times: np.ndarray, usable: np.ndarray) -> Flow | None:
    """`means` (runs, H, W) are overwritten. None if nothing moves, or it cannot be told."""
    count = len(means)
    if count < FEWEST_RUNS or min(usable.shape) < 2 * CELL:
        return None
    details = _details(means, usable)
    modes = _modes(times)
    slow = count // _RUNS_PER_MODE
    seen = ndimage.binary_erosion(usable)
    changes = Changes(details, modes, slow, seen)
    evidence = changes.evidence()
    moving = _significant(evidence, count)
    start = 0 * evidence.pull
    start[:, :, :1], is_fast = _steady_motion(details, seen)
    DEBUG["chase"] = is_fast.any()
    moving |= is_fast
    if not moving.any():
        return None

    amounts = start if start.any() else _likeliest(evidence, moving, count)
    for _ in range(_ROUNDS):
        shifts = np.einsum("kj,yxja->kayx", modes[:, :slow], amounts.astype(np.float32))
        moved = np.stack([*map(warped, details, shifts)])
        changes = Changes(moved, modes, slow, seen & _stays_inside(shifts, seen.shape))
        evidence = changes.evidence().beyond(amounts)
        moving |= _significant(evidence, count)
        before = amounts
        amounts = _likeliest(evidence, moving, count)
        if abs(amounts - before).max() < _SETTLED * math.sqrt(count):
            break
    lost = (_blurred(changes, count) & _near(moving)) | _strained(shifts)
    DEBUG["blur"] = _blurred(changes, count, True)[_near(moving)].max()
    return _flow(times, shifts, changes.structure * moving, _pixels(_near(lost, 1), seen.shape))


def _details(means: np.ndarray, usable: np.ndarray) -> np.ndarray:
    average = LocalMean(usable)
    unit = float(np.ptp(means[0])) or 1.0
    for mean in means:
        image = (mean - mean.mean()) / unit
        mean[:] = average(image, _DETAIL[0]) - average(image, _DETAIL[1])
    return means


def _modes(times: np.ndarray) -> np.ndarray:
    """Orthonormal polynomials of rising degree, without the constant. The first rises."""
    scaled = np.interp(times, times[[0, -1]], (-1, 1))
    modes = np.linalg.qr(np.polynomial.chebyshev.chebvander(scaled, len(times) - 1))[0][:, 1:]
    return np.asarray(modes * np.sign(modes[-1, 0]), np.float32)


def _steady_motion(details: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first mode's amounts for whatever goes far at an even speed, and where that is."""
    count = len(details)
    by_step = math.sqrt(count * np.var(range(count)))
    steps = steady_steps(details, seen)
    evidence = Evidence(steps.pull / by_step, steps.precision / by_step**2)
    moving = _significant(evidence, count)
    return _likeliest(evidence, moving, count) if moving.any() else 0, moving


def _fits(evidence: Evidence, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each window's own amounts, if about a pixel of travel is expected, and their covariance."""
    covariance = inverse(evidence.precision + np.eye(2) * 12 / count)
    return product(covariance, evidence.pull), covariance


def _significant(evidence: Evidence, count: int) -> np.ndarray:
    fits, covariance = _fits(evidence, count)
    squares = (fits * evidence.pull).sum(axis=-1)
    expected = (covariance * evidence.precision).sum(axis=(-1, -2)) / 2
    # The floor keeps a few faint cells from deciding.
    pooled = window(np.minimum(squares, _AT_ONE_PLACE), POOL) / (window(expected, POOL) + 0.025)
    DEBUG.setdefault("z", []).append((round(squares.max()), round(pooled.max(), 1)))
    return np.asarray(((squares > _AT_ONE_PLACE) | (pooled > _POOLED)).any(axis=-1))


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
        return np.asarray((one * other).sum(axis=(0, 1, 3), keepdims=True) + 1e-30)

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


def _blurred(changes: Changes, count: int, raw=False) -> np.ndarray:
    """The cells whose slow changes would show in the picture."""
    excess = (changes.slow_power - _PLAINLY_SLOW * changes.fast_power[..., None]).sum(axis=-1)
    structure = changes.structure + changes.structure.mean() / 10
    if raw:
        return excess / count / structure
    return np.asarray(excess / count > _BLURRING * structure)


def _strained(shifts: np.ndarray) -> np.ndarray:
    """The cells that would be stretched or squeezed so far that their PSF and noise are spoilt."""
    slopes = np.gradient(shifts, CELL, axis=(2, 3))
    DEBUG["strain"] = np.abs(slopes).max()
    return np.asarray(np.abs(slopes).max(axis=(0, 1, 2)) > _MOST_STRAIN)


def _pixels(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return cells.repeat(CELL, 0).repeat(CELL, 1)[: shape[0], : shape[1]]


def _stays_inside(shifts: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    inside = np.ones(shape, bool)
    for axis, places in enumerate(np.indices(shape, sparse=True)):
        inside &= places + _pixels(shifts[:, axis].min(axis=0), shape) > 1 / 2
        inside &= places + _pixels(shifts[:, axis].max(axis=0), shape) < shape[axis] - 3 / 2
    return inside


def _flow(
    times: np.ndarray, shifts: np.ndarray, weights: np.ndarray, lost: np.ndarray
) -> Flow | None:
    def of_faster(lengths: np.ndarray) -> float:
        return float(np.quantile(lengths, _FASTER, weights=weights + 1e-30, method="inverted_cdf"))

    # The runs' middles lie half a run within the movie's ends.
    travel = of_faster(np.linalg.norm(np.ptp(shifts, axis=0), axis=0)) / (1 - 1 / len(times))
    speed = of_faster(np.linalg.norm(np.diff(shifts, axis=0), axis=1).sum(axis=0)) / np.ptp(times)
    if travel < SLIGHT and not lost.any():
        return None
    return Flow(times, shifts, travel, float(speed), boxes_about(lost))
