"""A measured PSF: an image of one bead, or a raw z stack of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from ..errors import InputError
from .belief import ANY_LENS, Belief
from .gaussian import pixel_transfer
from .psf import HIGHEST, RADIUS, Psf, Table, distances_within, waves
from .smoothing import local_mean
from .tiles import trim

_TAIL = 0.003  # of the peak
_NEAR = 3  # widths, within which a bead's rings and lobes stand clear of the noise
_NARROWEST = 1.2  # pixels
_MOVES = 4  # steps of Gauss and Newton's method, for the bead's place
_DAMPING = 0.8  # A difference between pixels understates the slope, so a whole step overshoots.
_FINEST = np.array([1, -2, 1]) / 6**0.5
_WHOLE = 1.3  # widths about its middle that the image must hold
_SECOND_BEAD = 0.12  # of the peak, beyond `_NEAR`. Nearer, lobes may be brighter.
_MISFIT = 0.35  # of the peak. No lens gives a spot that is further from any pupil's.
PUPIL_ERROR = 0.01  # of the peak, to which a pupil can follow a real bead
_PLAIN = 3  # standard errors
_CURE = "Give psf an image or z stack of one bead in focus, with dark space around it."
_NO_BEAD = f"The PSF's image does not show one whole bead. {_CURE}"


@dataclass(frozen=True)
class Bead:
    """Its `psf` is in its own pixels, whose size the file may state."""

    psf: Psf
    pixel_size: float | None


def locate_bead(planes: np.ndarray) -> tuple[int, list[int], float]:
    """The plane in focus, the brightest pixel's row and column, and the dark level."""
    if min(planes.shape[1:]) < 7 or not np.isfinite(planes).all() or np.ptp(planes) == 0:
        raise InputError(f"The PSF's image is flat, too small, or holds NaN. {_CURE}")
    # The median keeps a hot pixel from passing for the bead.
    cleaned = ndimage.gaussian_filter(ndimage.median_filter(planes, (1, 3, 3)), (0, 1, 1))
    cleaned -= np.median(cleaned, axis=(1, 2), keepdims=True)
    plane, *centre = np.unravel_index(cleaned.argmax(), planes.shape)
    image = planes[plane]
    distance = np.hypot(*(np.indices(image.shape) - np.reshape(centre, (2, 1, 1))))
    dark = np.median(image[distance >= np.quantile(distance, 0.97)])
    # The corners of a small, processed PSF hold its tail. Raw counts always have an offset.
    is_tail = 0 < dark < _TAIL * image.max() and distance.max() <= 40
    is_raw = (image == np.rint(image)).all() or not is_tail
    return int(plane), [*map(int, centre)], float(dark) if is_raw else 0.0


def measure_bead(planes: np.ndarray, pixel_size: float | None) -> Bead:
    """The pupil that comes nearest to it, and all that it shows beyond that and above its noise."""
    plane, centre, dark = locate_bead(planes)
    image = planes[plane] - dark
    image = image / max(image[tuple(centre)], 1e-300)
    labels = ndimage.label(image > 1 / 2)[0]
    core = image[labels == labels[tuple(centre)]]
    width = max(2 * math.sqrt(len(core) / np.pi), _NARROWEST)
    if np.count_nonzero(core > 0.999 * core.max()) > max(4, len(core) / 15):
        raise InputError("The bead is saturated. Record it with a shorter exposure.")
    radius = math.ceil(RADIUS * width)
    square = np.pad(image, radius, constant_values=np.nan)[
        tuple(slice(at, at + 2 * radius + 1) for at in centre)
    ]
    distance = distances_within(radius) / width
    most = _SECOND_BEAD * np.maximum(_NEAR / np.maximum(distance, 1), 1) ** 3
    is_crowded = (ndimage.median_filter(np.nan_to_num(square), 3) > most)[distance < RADIUS].any()
    if np.isnan(square[distance < _WHOLE]).any() or is_crowded:
        raise InputError(_NO_BEAD)

    psf = _nearest_pupil(square, width)
    model, offset = _placed(psf, square, width)
    if np.nanmax(abs(square - model)[distance < 1]) > _MISFIT:
        raise InputError(_NO_BEAD)
    light = model.sum() / psf.image(radius, 1).sum()
    rest = above_the_noise((square - model) / light, width)
    rest = fft.ifft2(ndimage.fourier_shift(fft.fft2(rest), -offset)).real
    table = Table(
        tuple(rest.ravel().round(7).tolist()), 1 / psf.width[0], psf.parameters["defocus"]
    )
    return Bead(replace(psf, measured=table), pixel_size)


def _nearest_pupil(square: np.ndarray, width: float) -> Psf:
    near = math.ceil(_NEAR * width)
    square = trim(square, len(square) // 2 - near)

    def misfit(psfs: Sequence[Psf]) -> np.ndarray:
        models = np.stack([_placed(one, square, width)[0] for one in psfs])
        return np.asarray(
            np.nan_to_num(square - models).reshape(len(psfs), -1) / (PUPIL_ERROR * width)
        )

    # The table's pixels are square, so the spot is not stretched.
    free = {name: one for name, one in ANY_LENS.items() if name != "elongation"}
    belief = Belief(Psf((0.9 * width, 0.9 * width)), free)
    return belief.fit(misfit, belief.off_the_saddle(belief.psf)).psf


def _placed(psf: Psf, square: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Its image, with the light and the place that fit the bead's core best; and that place."""
    radius = len(square) // 2
    period = 2 * radius + 2 * RADIUS * width
    count = math.ceil(HIGHEST / width * period)
    f = np.arange(-count, count + 1) / period
    transfer = psf.uncentred_transfer(f, f) * pixel_transfer(f[:, None], f) / period**2
    core = ~np.isnan(square) & (distances_within(radius) < 2 * width)
    offset = np.zeros(2)
    for _ in range(_MOVES):
        down, across = (waves(at - np.arange(-radius, radius + 1), f) for at in offset)
        model = (down @ transfer @ across.T).real
        columns = np.stack([model, *np.gradient(-model)])
        light, *move = np.linalg.lstsq(columns[:, core].T, square[core])[0]
        offset, used = offset + np.clip(np.divide(move, light), -1, 1) * _DAMPING, offset
    return light * model, used


def above_the_noise(rest: np.ndarray, width: float) -> np.ndarray:
    """Of what the pupil leaves of the bead. It is NaN beyond the image."""
    distance = distances_within(len(rest) // 2)
    known = ~np.isnan(rest)
    end = min(float(np.quantile(distance[known], 0.75)), RADIUS * width)
    offset, tail = _offset_and_tail(rest, distance, known & (distance >= end))
    rest = np.nan_to_num(rest - offset)
    # No PSF has detail as fine as a checkerboard, so that is noise.
    noise = local_mean(ndimage.convolve(rest, np.outer(_FINEST, _FINEST)) ** 2, width)
    smooth = local_mean(rest, width / 2)
    detail = rest - smooth
    kept = np.maximum(1 - noise / (local_mean(detail**2, width / 2) + 1e-30), 0)
    # Far out, a median also drops hot pixels and faint specks.
    far = np.clip(distance / width - _NEAR, 0, 1)
    level = local_mean(ndimage.median_filter(rest, 2 * min(round(width), 4) + 1), width / 2)
    rest = (1 - far) * (smooth + kept * detail) + far * level
    inner, whole = (np.clip(4 * (1 - distance / one), 0, 1) for one in (end, RADIUS * width))
    return np.asarray(inner * rest + (whole - inner) * tail)


def _offset_and_tail(
    rest: np.ndarray, distance: np.ndarray, outer: np.ndarray
) -> tuple[float, np.ndarray]:
    """In the `outer` part, an offset is flat, and a lens's light falls as the distance cubed."""
    values = rest[outer].clip(*np.percentile(rest[outer], (5, 95)))
    tail = np.maximum(distance, 1) ** -3
    slope = tail[outer] - tail[outer].mean()
    square = float(slope @ slope) + 1e-30
    amount = float(slope @ values) / square
    variance = _PLAIN**2 * float(values.var()) / square
    tail *= amount * max(1 - variance / (amount**2 + 1e-300), 0)  # Chance counts for nothing.
    return float(np.mean(values - tail[outer])), tail
