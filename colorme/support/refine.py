"""Moving the support by a fine pixel or two, to where the mean frame says the light is.

Noise and chance correlations between emitters make r wander about a structure's true course. The
mean frame is nearly free of both, so wherever the model fits it, it straightens and sharpens r.
"""

import math

import numpy as np

from .._core.simd import LANES
from .._core.spots import CELL, relax_cells
from ..optics.operators import Axis, Imaging
from .background import MeanFit

_FREEDOM = 26.0  # how far r may move, relative to its local level, times √frames
_FREEDOM_IN_NOISE = 3.0
_ASTRAY = (1.0, 4.0)  # of `drowned`: between these, the reach grows to half a sigma
_HEDGE = 0.3  # the share of r that is kept, against a PSF that is not quite Gaussian
_FAINT = (0.12, 0.19)  # of the brightest neighbour: below is dropped, above is kept whole (q = 4)
_PLENTY_OF_FRAMES = 1000
_SWEEP_PAIRS = 120
_RELAXATION = 1.3


def refine_variance(
    variance: np.ndarray, fit: MeanFit, frames: int, imaging: Imaging
) -> np.ndarray:
    """Minimise ‖ȳ - b - ratio·Ψv‖²/error + Σ (v - r)²/spread over v ≥ 0 near the support."""
    q, radius = imaging.y.upsample, max(1, round(imaging.y.upsample / 4))
    unit = float(variance.max())
    if unit == 0:
        return variance
    variance = variance / np.float32(unit)
    blurred, near = imaging.blur(variance), _box_mean(variance, radius)
    # Noise leaves gaps in r and throws it further off course.
    astray = np.interp(fit.drowned, _ASTRAY, (0, 1)) * (blurred > 0)
    if astray.any():
        far = _box_mean(variance, max(radius, round(q * imaging.y.sigma / 2)))
        near += np.minimum(imaging.blur_adjoint(astray), 1) * (far - near)
    rows, columns = np.nonzero(near > 0)
    drowned = imaging.sample(fit.drowned, rows, columns)
    ratio = fit.ratio * unit
    weight = ratio**2 / fit.error
    residual = ratio * (fit.mean - fit.background - fit.halo - ratio * blurred) / fit.error

    # r may move most where it is large, and in proportion to the structure that it is part of.
    level = imaging.blur_adjoint(blurred)[rows, columns] / 16
    spread = _FREEDOM**2 / min(frames, _PLENTY_OF_FRAMES) * near[rows, columns] * level
    stiffness = 1 / np.maximum(spread * (1 + _FREEDOM_IN_NOISE * drowned), 1e-24)
    values = _descend(imaging, rows, columns, weight, residual, variance[rows, columns], stiffness)
    values += _HEDGE / (1 + drowned) * (variance[rows, columns] - values)
    refined = np.zeros_like(variance)
    refined[rows, columns] = values
    share = values / np.maximum(_grow(refined, 2 * radius, np.maximum)[rows, columns], 1e-30)
    # A ramp, not a step, so that a small change in the data makes a small change in the image.
    refined[rows, columns] *= unit * np.interp(share / (q / 4) ** 0.7, _FAINT, (0, 1))
    return refined


def _descend(
    imaging: Imaging,
    rows: np.ndarray,
    columns: np.ndarray,
    weight: np.ndarray,
    residual: np.ndarray,
    prior: np.ndarray,
    stiffness: np.ndarray,
) -> np.ndarray:
    """Lay the listed fine pixels out in cells, and run the kernel from the prior."""
    y, x = imaging.y, imaging.x
    (cell_y, place_y, spot_y), (cell_x, place_x, spot_x) = _cells(y), _cells(x)
    spot_x = np.pad(spot_x, ((0, 0), (0, 0), (0, -x.taps % LANES)))
    spots = [spot_y, *(spot_x.reshape(len(spot_x), CELL, -1, run) for run in (LANES, 2))]
    keys = cell_y[rows] * len(spot_x) + cell_x[columns]
    _, member, cell = np.unique(keys, return_index=True, return_inverse=True)
    # A cell's pixels all move at once, so each takes its share of a step.
    curvature = np.bincount(cell, imaging.blur_adjoint(weight, power=2)[rows, columns])[cell]
    step = 1 / (curvature / _RELAXATION + stiffness)
    half, lane = place_y[rows] // 2, 2 * place_x[columns] + place_y[rows] % 2
    terms = np.zeros((len(member), 2, 3, LANES), np.float32)
    terms[cell, half, :, lane] = np.stack(
        [step, 1 - step * stiffness, step * stiffness * prior], axis=1
    )
    values = np.zeros((len(member), 2, LANES), np.float32)
    values[cell, half, lane] = prior
    pad = y.margin + max(y.taps, x.taps) + LANES
    border = (pad, pad), (pad, pad + -(x.pixels + 2 * pad) % LANES)
    weight, residual = (
        np.pad(part, border).astype(np.float32, order="C") for part in (weight, residual)
    )
    rows, columns = rows[member], columns[member]
    corners = (y.first[rows] + pad) * weight.shape[1] + x.first[columns] + pad
    cells = np.stack([cell_y[rows], cell_x[columns], corners], axis=1)
    ages = np.arange(_SWEEP_PAIRS, dtype=np.float32)
    spot_y, spot_x, across = (spot.swapaxes(1, 2).copy() for spot in spots)
    relax_cells(spot_y, spot_x, across, cells, weight, residual, terms, values, ages / (ages + 3))
    return values[cell, half, lane]


def _cells(axis: Axis) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each fine pixel's cell and its place in it, and the spots by cell and place."""
    q = axis.upsample
    shifted = np.arange(axis.size) + (q + 1) // 2  # Counted from where `first` last changed.
    cell = shifted // q * math.ceil(q / CELL) + shifted % q // CELL
    place = shifted % q % CELL
    spots = np.zeros((cell[-1] + 1, CELL, axis.taps), np.float32)
    spots[cell, place] = axis.spots
    return cell, place, spots


def _box_mean(image: np.ndarray, radius: int) -> np.ndarray:
    return _grow(image, radius, np.add) / np.float32((2 * radius + 1) ** 2)


def _grow(image: np.ndarray, radius: int, combine: np.ufunc) -> np.ndarray:
    """Combine each pixel with those in the square about it."""
    for _ in range(2):
        grown = image.copy(order="K")
        for shift in range(1, radius + 1):
            combine(grown[shift:], image[:-shift], out=grown[shift:])
            combine(grown[:-shift], image[shift:], out=grown[:-shift])
        image = grown.T
    return image
