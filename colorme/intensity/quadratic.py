"""Step 2 on one tile: intensities on the support, by OSQP.

    minimise over u ≥ 0:   ½‖ȳ - b - Ψx‖² + μ Σ g_i g_j (u_i - u_j)² + ½ Σ a_i (u_i - 1)²

with x_i = g_i·u_i.
The first sum runs once over each pair of 8-neighbours in Ω. Unguided, g = 1 and it is the published
problem. Guided, g is the intensity that r predicts, so smoothing u does not blur what r resolved;
u is then shared within a patch of a few camera pixels, which makes the problem small. A refined r
has seen ȳ already, so it anchors u: else a speck would grow to take any stray light near it.
"""

import threading

import numpy as np
import osqp
from scipy import sparse

from ..errors import SolverError
from ..optics.imaging import Imaging
from .patches import BlendedPatches, Patches

# OSQP saves the SIGINT handler in one global, so overlapping solves would never restore it.
_SOLVING = threading.Lock()


def neighbour_pairs(
    rows: np.ndarray, columns: np.ndarray, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """Indices of the two ends of each edge between 8-neighbours in different squares of `side`."""
    index = np.full((rows.max() + 2, columns.max() + 3), -1, np.int32)
    index[rows, columns + 1] = np.arange(len(rows))
    within = np.arange(max(index.shape)) % side
    first = within == 0
    last = within == side - 1
    below = last[rows]
    right = last[columns]
    left = first[columns]
    ones = []
    others = []
    for dy, dx, leaves in (
        (0, 1, right),
        (1, -1, below | left),
        (1, 0, below),
        (1, 1, below | right),
    ):
        one = np.flatnonzero(leaves)
        other = index[rows[one] + dy, columns[one] + 1 + dx]
        ones.append(one[other >= 0])
        others.append(other[other >= 0])
    return np.concatenate(ones), np.concatenate(others)


def laplacian(
    one: np.ndarray, other: np.ndarray, weights: np.ndarray, size: int
) -> sparse.spmatrix:
    """L with uᵀLu = Σ weights·(u[one] - u[other])²."""
    edges = sparse.csc_matrix((weights, (one, other)), (size, size))
    degrees = np.bincount(one, weights, size) + np.bincount(other, weights, size)
    return sparse.diags(degrees, dtype=float) - edges - edges.T


def solve_intensity(
    variance: np.ndarray,
    light: np.ndarray,
    ratio: np.ndarray | None,
    mu: np.ndarray,
    imaging: Imaging,
    side: int,
    tolerance: float,
    anchor: np.ndarray | None = None,
) -> np.ndarray:
    """The fine image on Ω = {variance > 0} that best explains `light`, which is ȳ - b.

    `ratio` (None if unguided) and `mu` are camera images; `side` is a patch's, in fine pixels.
    `anchor` is a camera image of a, which needs `ratio`. With it, the patches are blended.
    """
    intensity = np.zeros(variance.shape, np.float32)
    support = variance > 0
    rows, columns = np.divmod(np.flatnonzero(support), variance.shape[1])
    if len(rows) == 0:
        return intensity
    guide = np.ones(len(rows))
    unit = 1.0
    if ratio is not None:
        guide = variance[support] * imaging.enlarge(ratio / ratio.max())[support].astype(float)
        unit = float(guide.max()) or 1.0
        guide = np.maximum(guide / unit, 1e-12)
        unit = unit * float(ratio.max())
    shared = (Patches if anchor is None else BlendedPatches)(imaging, rows, columns, guide, side)
    design = shared.design()
    patches = shared.of_pixel

    one, other = neighbour_pairs(rows, columns, side)
    weights = imaging.enlarge(mu)[rows[one], columns[one]] * guide[one] * guide[other]
    smoothing = laplacian(patches[one], patches[other], weights, design.shape[1])
    # A tiny ridge determines the patches that the frame barely sees.
    diagonal = 1e-7 * np.bincount(patches, guide) ** 2
    target = design.T @ light.ravel()
    if anchor is not None:
        anchor_weight = imaging.enlarge(anchor / unit**2)[shared.corners].astype(float)
        diagonal = diagonal + anchor_weight
        target = target + anchor_weight * unit
    factors = _minimise(
        design.T @ design + 2 * smoothing + sparse.diags(diagonal), target, tolerance
    )
    intensity[support] = shared.intensities(factors)
    return intensity


def _minimise(hessian: sparse.spmatrix, target: np.ndarray, tolerance: float) -> np.ndarray:
    """argmin over u ≥ 0 of ½ uᵀ·hessian·u - targetᵀu, scaled so that units do not matter."""
    # A diagonal of 6 suits OSQP's default step; setting the step would factorise twice.
    size = len(target)
    scale = np.sqrt(6 / hessian.diagonal())
    unit = float(abs(scale * target).max()) or 1.0
    upper = sparse.triu(hessian, format="csc")
    upper.data *= scale[upper.indices] * np.repeat(scale, np.diff(upper.indptr))
    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        upper,
        -scale * target / unit,
        sparse.identity(size, format="csc"),
        np.zeros(size),
        np.full(size, np.inf),
        verbose=False,
        scaling=0,
        eps_abs=tolerance * 1e-3,
        eps_rel=tolerance * 0.3,
        eps_dual_inf=1e-15,  # The problem is strictly convex, so it cannot be unbounded.
        check_termination=10,
        adaptive_rho_interval=50,  # A fixed interval, so that timing cannot change the result.
        max_iter=50_000,
    )
    with _SOLVING:
        outcome = solver.solve(raise_error=False)
    if outcome.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
        raise KeyboardInterrupt  # OSQP catches Ctrl-C for itself.
    if outcome.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
        raise SolverError(
            f"OSQP could not find the intensities (status: {outcome.info.status}). "
            "Raise mu or tolerance."
        )
    # What rests on the bound comes back as rounding error of either sign.
    return np.where(outcome.x > 1e-9, outcome.x, 0) * scale * unit
