"""Plain dense twins of the kernels."""

from itertools import product

import numpy as np
from scipy import linalg, optimize, stats

from colorme._core.vecchia import LAGS
from colorme.optics.phases import interleaved


def axis_matrix(axis):
    matrix = np.zeros((axis.pixels, axis.size))
    for fine, (first, spot) in enumerate(zip(axis.first, axis.spots, strict=True)):
        for pixel, share in enumerate(spot, first):
            if 0 <= pixel < axis.pixels:
                matrix[pixel, fine] = share
    return matrix


def psi(imaging):
    return np.kron(axis_matrix(imaging.y), axis_matrix(imaging.x))


def to_lags(matrix, shape, max_lag):
    pairs = matrix.reshape(*shape, *shape)
    lags = np.zeros((shape[0], max_lag + 1, 2 * max_lag + 1, shape[1]))
    for y, dy, shifted, x in np.ndindex(lags.shape):
        dx = shifted - max_lag
        if (dy or dx >= 0) and y + dy < shape[0] and 0 <= x + dx < shape[1]:
            lags[y, dy, shifted, x] = pairs[y, x, y + dy, x + dx]
    return lags


def khatri_rao(imaging, max_lag, diagonal=True):
    """The rows of Ψ⊙Ψ for the pairs of pixels in use, and which pairs those are."""
    places = np.argwhere(np.ones((imaging.y.pixels, imaging.x.pixels)))
    distance = abs(places[:, None] - places).max(axis=2)
    used = (distance <= max_lag) & ((distance > 0) | diagonal)
    one, other = np.nonzero(used)
    return psi(imaging)[one] * psi(imaging)[other], used


def nonnegative_minimum(hessian, linear):
    """argmin of ½ xᵀ·hessian·x - linearᵀx over x ≥ 0, by Lawson and Hanson's method."""
    root = linalg.cholesky(hessian + 1e-11 * hessian.max() * np.eye(len(linear)))
    return optimize.nnls(root, linalg.solve_triangular(root, linear, trans="T"), maxiter=10**5)[0]


def gaussian_matrix(pixels, source, target, variance):
    """Densities up to 4σ between two grids, each given by its samples' places within a pixel."""
    to, origin = (np.add.outer(np.arange(pixels), grid).ravel() for grid in (target, source))
    near = abs(to[:, None] - origin) <= 4 * variance**0.5
    return stats.norm.pdf(to[:, None], origin, variance**0.5) * near


def tabulated_matrix(pixels, weights):
    """From the half-pixel grid to the camera, for weights that lie half a pixel apart."""
    steps = 2 * np.arange(pixels)[:, None] - np.arange(2 * pixels) + len(weights) // 2
    return np.where((steps >= 0) & (steps < len(weights)), weights[steps % len(weights)], 0)


def halving_matrix(pixels):
    """Each fine sample is shared out among the half-pixel samples by a binomial law."""
    half, fine = np.ogrid[: 2 * pixels, : 4 * pixels]
    return 2 * stats.binom.pmf(fine - 2 * half + 1, 5, 0.5)


def model_covariance(model, midpoints):
    """Σ without noise, at the lags that the stencil uses."""
    top, bottom, left, right = model.grid.box
    places = np.argwhere(np.ones((bottom - top, right - left))) + (top, left)
    lags = places - places[:, None]
    middles = places + places[:, None]
    matrix = np.zeros(lags.shape[:2])
    for component, image in zip(model.components, midpoints, strict=True):
        at_middles = interleaved(image)[middles[..., 0], middles[..., 1]].astype(float)
        for lag, factor in zip(LAGS, component.falloff, strict=True):
            matrix += factor * at_middles * ((lags == lag).all(-1) | (-lags == lag).all(-1))
    return matrix


def vecchia_terms(model, sample, shape, stencil):
    """log d + v/d for each pixel, by solving for its filter."""
    terms = np.zeros(shape)
    for y, x in np.ndindex(shape):
        used = [
            (y + dy) * shape[1] + x + dx for dy, dx in stencil if y + dy >= 0 <= x + dx < shape[1]
        ]
        local = model[np.ix_(used, used)]
        w = np.append(-np.linalg.solve(local[:-1, :-1], local[:-1, -1]), 1)
        d = w @ local @ w
        terms[y, x] = np.log(d) + w @ sample[np.ix_(used, used)] @ w / d
    return terms


def cell_tensors(root):
    """∫∇u∇uᵀ over each bilinear cell by Gauss's rule, on the two diagonals: (3, rows, columns)."""
    a = root[:-1, :-1]
    b = root[:-1, 1:]
    c = root[1:, :-1]
    d = root[1:, 1:]
    total = 0
    nodes = 0.5 + np.array([-1, 1]) / 12**0.5
    for y, x in product(nodes, nodes):
        down = (1 - x) * (c - a) + x * (d - b)
        right = (1 - y) * (b - a) + y * (d - c)
        falling = (down + right) / 2**0.5
        rising = (down - right) / 2**0.5
        total = total + np.stack([falling**2, rising**2, falling * rising]) / 4
    return np.pad(total, ((0, 0), (0, 1), (0, 1)))
