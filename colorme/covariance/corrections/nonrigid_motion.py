"""Non-rigid motion of a living sample, alike over about a micron.

A place that moves by δ changes by δ·∇ȳ, which looks like an emitter on either side of it. δ is
fitted in small cells. Cells that lie apart share no emitter in focus, so the covariance of their
fits is the motion's.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from ...codes import Code
from ...diagnostics import Diagnostic, corrected, doubtful
from ...estimates import Estimates
from ...motion.cells import motion_weights, sums_by_cell
from ...optics.optics import Optics
from ...optics.smoothing import SLOPE
from ..block import Block
from ..frame_log import FrameLog
from ..sampling import PATCH, Sample, detrended, sum_of_squares
from .correction import Correction

if TYPE_CHECKING:
    from ..sums import Sums

_SIGNIFICANT = 3.5  # standard errors
_CELL = 3.0  # sigmas of the PSF
_APART = ((0, 2), (2, 0), (1, 2), (2, 1), (1, -2), (2, -1))  # cells
_SHARED = 0.5  # of the motion's variance, so far apart
_DEFOCUSED = 0.02  # of a cell's own variance, which emitters out of focus can carry so far
_WINDOW = 2.0  # cells, over which δ is fitted
_ROUNDS = 3
_HARMFUL = 0.15  # pixels rms
_BAND = 2**14  # pixels of each frame that are worked on at once


@dataclass(frozen=True)
class Cells:
    """The regression on `slopes` (2, H, W), in cells of `side` pixels, where `inside` is true.

    moments : (rows, columns, T, 2), which are δ·`normals` (rows, columns, 2, 2) and blinking.
    """

    side: int
    slopes: np.ndarray
    inside: np.ndarray
    moments: np.ndarray
    normals: np.ndarray


class NonrigidMotion(Correction):
    def remove(self, block: Block) -> Block:
        frames, variance = remove_nonrigid_motion(
            block.frames, block.level_image, block.basis, block.sample
        )
        block.found.nonrigid_motion.append(variance)
        return replace(block, frames=frames)

    def diagnose(self, sums: "Sums", usable: np.ndarray, optics: Optics) -> Iterator[Diagnostic]:
        """A share of the motion is left, which harms where it outweighs the blinking."""
        pixels = sums.log.typical_nonrigid_motion()
        if not pixels:
            return
        slopes = np.gradient(ndimage.gaussian_filter(sums.mean, 0.5))
        motion_variance = pixels**2 * np.sum(np.square(slopes), where=usable)
        lags = sums.lags(1) / sums.log.averaged
        blinking = np.maximum(ndimage.uniform_filter(lags[:, 0, 2] + lags[:, 1, 1], 3) / 2, 0)
        nm = pixels * optics.pixel_size
        if pixels < _HARMFUL and motion_variance < blinking.sum(where=usable):
            wording = "A non-rigid local motion of about {nm:.0f} nm rms was removed."
            yield corrected(Code.NONRIGID_MOTION, wording, nm=nm)
        else:
            yield doubtful(
                Code.NONRIGID_MOTION,
                "The sample sways by {nm:.0f} nm rms or more. That non-rigid motion is too large "
                "beside the blinking to correct in full, so lines may be doubled or widened. Film "
                "faster, and take fewer frames at a time with --window.",
                nm=nm,
            )

    def estimates(self, log: FrameLog, pixel_size: float) -> Estimates:
        return {"sway": log.typical_nonrigid_motion() * pixel_size}


def remove_nonrigid_motion(
    frames: np.ndarray, level: np.ndarray, basis: np.ndarray, sample: Sample
) -> tuple[np.ndarray, float]:
    """The frames held still, and δ's variance on one axis in pixels². Zero, if it is chance.

    `level` is an image that was taken from every frame, and `sample` their `rich_sample`.
    """
    if len(frames) < 10 or min(frames.shape[1:]) < 16:
        return frames, 0.0
    psf_sigma = _rough_psf_sigma(sample.series[:, :PATCH, : 2 * PATCH])
    cells = _fit_cells(
        lambda rows: sample.series[:, rows], sample.mean, sample.power, psf_sigma, sample.seams
    )
    shared, expected, squares = _pair_sums(cells)
    own, own_expected, _ = _pair_sums(cells, [(0, 0)]).sum(axis=(1, 2))
    defocused = _DEFOCUSED * own * expected.sum() / (own_expected or 1)
    if shared.sum() - defocused <= _SIGNIFICANT * math.sqrt(squares.sum()):
        return frames, 0.0
    variance = float(shared.sum() / expected.sum())
    if sample.seams:

        def series(rows: slice) -> np.ndarray:
            return detrended(frames[:, rows], basis)

        mean = frames.mean(axis=0, dtype=float) + level
        power = np.vstack([sum_of_squares(series(rows)) for rows in _bands(mean.shape, 1)])
        cells = _fit_cells(series, mean, power, psf_sigma, seams=False)
    return _without_motion(frames, cells, _shifts(cells)), variance


def _rough_psf_sigma(series: np.ndarray) -> float:
    """The PSF's sigma, roughly, from what pixels one and two apart share."""
    one, two = (
        float(np.einsum("tyx,tyx->x", series[..., n:], series[..., :-n]).sum(dtype=float))
        for n in (1, 2)
    )
    return math.sqrt(-0.75 / math.log(min(max(two / one, 0.25), 0.9))) if one > 0 else 1.0


def _bands(shape: tuple[int, ...], side: int) -> list[slice]:
    """Of whole cells."""
    height, width = shape
    step = side * -(-_BAND // (side * width))
    return [slice(top, top + step) for top in range(0, height, step)]


def _fit_cells(
    series: Callable[[slice], np.ndarray],
    mean: np.ndarray,
    power: np.ndarray,
    psf_sigma: float,
    seams: bool,
) -> Cells:
    """`series` gives some rows of the detrended frames, and `power` is their sum of squares."""
    side = max(round(_CELL * psf_sigma), 3)
    weight = motion_weights(power)
    # Edges that do not move with the sample, such as those of padding, give no slope.
    inside = ndimage.minimum_filter(power > 0, len(SLOPE))
    if seams:
        inside[:, (np.arange(mean.shape[1]) + 3) % PATCH < 6] = False
    slopes = np.stack([ndimage.correlate1d(mean, SLOPE, axis) for axis in (0, 1)]) * inside
    root = np.sqrt(weight) * ndimage.minimum_filter(inside, 5, mode="constant")
    # Regress on fine detail alone. Blinking is mostly coarse, and defocused blinking reaches cells
    # far apart.
    detail = slopes * root - ndimage.gaussian_filter(
        slopes * root, (0, 0.6 * psf_sigma, 0.6 * psf_sigma)
    )
    probes = (detail * root).astype(np.float32)
    bands = _bands(mean.shape, side)
    moments = np.concatenate([sums_by_cell(series(rows), probes[:, rows], side) for rows in bands])
    normals = sums_by_cell(slopes, probes, side).astype(float)
    return Cells(side, slopes, inside, moments, (normals + normals.swapaxes(2, 3)) / 2)


def _pair_sums(cells: Cells, apart: Iterable[tuple[int, int]] = _APART) -> np.ndarray:
    """(3, rows, columns): the covariance of distant cells' fits, its expected value for δ of unit
    variance, and its square.
    """
    size = abs(np.trace(cells.normals, axis1=2, axis2=3))[..., None, None]
    cap = float(np.quantile(size, 0.9)) + 1e-30
    # Cap the weight of the cells with most detail, so that no one spot decides.
    scale = cap / np.maximum(size, cap) / np.sqrt(np.minimum(size, cap) + cap / 10)
    normals = cells.normals * scale
    moments = cells.moments * scale.astype(np.float32)
    rows, columns, count, _ = moments.shape
    sums = np.zeros((3, rows, columns))
    for dy, dx in apart:
        here = np.s_[: max(rows - dy, 0), max(-dx, 0) : max(columns - max(dx, 0), 0)]
        there = np.s_[dy:, max(dx, 0) : max(columns - max(-dx, 0), 0)]
        expected = normals[here] @ normals[there]
        shared = (moments[here].swapaxes(2, 3) @ moments[there] * expected).sum(axis=(2, 3))
        sums[:, *here] += shared, _SHARED * count * (expected**2).sum(axis=(2, 3)), shared**2
    return sums


def _shifts(cells: Cells) -> np.ndarray:
    """(rows, columns, T, 2): the shifts to remove, which are the fitted δ times 1 - √(1 - s).

    s = var(motion) / (var(motion) + var(fit's error)). What is left then has the error's variance,
    which is the blinking's own. Removing all of δ would remove some blinking too.
    """

    def window(image: np.ndarray, sigma: float = _WINDOW) -> np.ndarray:
        return ndimage.gaussian_filter(image, (sigma, sigma, 0, 0)[: image.ndim], mode="constant")

    shared, expected, _ = (window(part, 2 * _WINDOW) for part in _pair_sums(cells))
    motion = np.maximum(shared, 0)[..., None] / (expected[..., None] + 1e-300)
    own = cells.normals.astype(np.float32)
    normals = window(cells.normals)
    sizes, directions = np.linalg.eigh(normals)
    sizes = np.maximum(sizes, 1e-9 * sizes.max())

    def fit(moments: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """With a share of each of the two principal directions."""
        gains = (directions * (shares / sizes)[..., None, :]) @ directions.swapaxes(2, 3)
        return moments @ gains.astype(np.float32)

    # A window flattens δ, so each round fits what the last one left.
    moments = window(cells.moments)
    shares = sizes / (sizes + sizes[..., 1:] / 100)
    for _ in range(_ROUNDS):
        shifts = fit(moments, shares)
        left = cells.moments - shifts @ own
        spread = window(left.swapaxes(2, 3) @ left / left.shape[2], _WINDOW / math.sqrt(2))
        # Cells that touch share their blinking, which adds about a half.
        error = 1.5 * np.einsum("...ak,...ab,...bk->...k", directions, spread, directions)
        error = error / (4 * math.pi * (_WINDOW * sizes) ** 2) + 1e-300
        moments = window(left) + shifts @ normals.astype(np.float32)
        shares = motion / (error + motion)
    return fit(moments, 1 - np.sqrt(1 - shares))


def _without_motion(frames: np.ndarray, cells: Cells, shifts: np.ndarray) -> np.ndarray:
    """Subtract δ·∇ȳ + ½·δᵀ·∇²ȳ·δ. Interpolating the frames would correlate their noise."""

    def tents(count: int, size: int) -> np.ndarray:
        places = np.clip((np.arange(size) + 0.5) / cells.side - 0.5, 0, count - 1)
        return np.maximum(1 - abs(places[:, None] - np.arange(count)), 0).astype(np.float32)

    down, across = map(tents, shifts.shape[:2], frames.shape[1:])
    still = frames.astype(np.float32)
    slopes = cells.slopes.astype(np.float32)
    yy, yx, xx = (ndimage.correlate1d(slopes[a], SLOPE / 2, b) for a, b in ((0, 0), (0, 1), (1, 1)))
    for frame, shift in zip(still, shifts.transpose(2, 3, 0, 1), strict=True):
        y, x = down @ np.ascontiguousarray(shift) @ across.T
        frame -= (y * (slopes[0] + y * yy + 2 * x * yx) + x * (slopes[1] + x * xx)) * cells.inside
    return still
