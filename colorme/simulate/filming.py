"""Filming blinking emitters, at their exact positions and without the solver's operators."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, sparse, special

from ..errors import SettingsError
from .shapes import Seed

_FRAMES_PER_BATCH = 50
_FRAMES_PER_DRIFT_STEP = 5
_SAMPLES_PER_PIXEL = 21
_FOCAL_RANGE = 1.7  # PSF widths from the focus at which the width has grown by √2, at a high NA

_CAMERA = {"background": 50, "snr": None, "read_noise": 1.6, "bleach_time": 1e9}
# Keywords of `movie`: dyes from the brightest blinking to none, on a quiet camera.
DYES: dict[str, dict[str, Any]] = {
    "bright": {**_CAMERA, "photons": 1000},
    "switchable": {**_CAMERA, "photons": 40},
    "dim": {**_CAMERA, "photons": 10},
    "faint": {**_CAMERA, "photons": 3},
    "mostly steady": {**_CAMERA, "photons": 100, "steady": 0.9},
    "still": {**_CAMERA, "photons": 30, "steady": 1},
    "sparse": {**_CAMERA, "photons": 1500, "off_time": 200, "spread": 0.4},
    "unequal": {**_CAMERA, "photons": 300, "on_time": 0.5, "off_time": 2, "spread": 0.9},
}


@dataclass(frozen=True)
class Simulation:
    """A movie (T, H, W), its emitters (N, 2) and each one's mean photons a frame (N,)."""

    movie: np.ndarray
    emitters: np.ndarray
    photons: np.ndarray

    def truth(self, upsample: int = 4) -> np.ndarray:
        """Mean photons a frame of each fine pixel."""
        return rasterize(self.emitters, self.movie.shape[1:], upsample, self.photons)


def rasterize(
    positions: np.ndarray,
    shape: tuple[int, ...],
    upsample: int = 4,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """Histogram of positions on the fine grid of a frame of `shape` camera pixels."""
    edges = [np.arange(size * upsample + 1) / upsample for size in shape]
    return np.histogram2d(positions[:, 0], positions[:, 1], edges, weights=weights)[0]


def movie(
    emitters: ArrayLike,
    shape: tuple[int, int] = (40, 40),
    frames: int = 500,
    *,
    pixel_size: float = 100,
    fwhm: float | tuple[float, float] = 229,
    psf: str | np.ndarray = "gaussian",
    depth: ArrayLike = 0,
    depth_step: float = 50,
    photons: ArrayLike = 1000,
    background: ArrayLike = 100,
    snr: float | None = 20,
    on_time: float = 2,
    off_time: float = 4,
    bleach_time: float = 2000,
    steady: float = 0,
    spread: float = 0,
    read_noise: float = 0,
    flicker: float = 0,
    drift: tuple[float, float] = (0, 0),
    rng: Seed = None,
) -> Simulation:
    """Film blinking emitters. The defaults are the paper's low-background benchmark.

    Parameters
    ----------
    emitters : (N, 2) positions, inside the frame or not.
    pixel_size, fwhm : nm. `fwhm` may be a (rows, columns) pair.
    psf : "gaussian", "airy", or a measured one on the same pixels: an image, or a z stack with
        `depth_step` nm between its planes. It has no background, and is brightest in focus.
    depth : nm from the focus; one value, or one per emitter. A formula's PSF widens with it as a
        Gaussian beam of light does.
    photons : a frame from an emitter that is on; one value, or one per emitter.
    background : photons a frame and pixel; one value, or an (H, W) image.
    snr : dB. Gaussian noise has variance var(movie) / 10**(snr/10); None adds none.
    on_time, off_time, bleach_time : means of the exponential times, in frames.
    steady : the share of each emitter's mean light that does not blink. It does bleach.
    spread : the standard deviation of the logarithm of the emitters' brightness.
    read_noise : photons rms, added to every pixel.
    flicker : relative standard deviation of the lamp from frame to frame.
    drift : (rows, columns) travelled at constant speed, in pixels. `emitters` holds at the start.
    """
    if isinstance(psf, str) and psf not in ("gaussian", "airy"):
        raise SettingsError(f"psf must be 'gaussian', 'airy' or an array, not {psf!r}.")
    if not (0 <= steady <= 1 and spread >= 0 and read_noise >= 0):
        raise SettingsError("steady must be from 0 to 1, and spread and read_noise at least 0.")
    rng = np.random.default_rng(rng)
    positions = np.asarray(emitters, float).reshape(-1, 2)
    widths = np.broadcast_to(np.asarray(fwhm, float) / pixel_size, 2)
    planes = np.rint(np.broadcast_to(depth, len(positions)) / depth_step).astype(int)
    if isinstance(psf, str):
        widening = {
            n: np.hypot(1, n * depth_step / (_FOCAL_RANGE * np.mean(fwhm))) for n in {*planes}
        }
        spots = {n: _pixel_response(widths * factor, psf) for n, factor in widening.items()}
    else:
        spots = {n: _measured_response(psf, n) for n in {*planes}}
    order = np.argsort(np.argsort(planes, kind="stable"))
    activity = _blink(len(positions), on_time, off_time, bleach_time, steady, rng)
    if spread:
        photons = np.multiply(photons, rng.lognormal(-(spread**2) / 2, spread, len(positions)))
    stack = np.empty((frames, *shape), np.float32)
    emitted = np.zeros(len(positions))
    step = _FRAMES_PER_DRIFT_STEP if any(drift) else _FRAMES_PER_BATCH
    for start in range(0, frames, step):
        count = min(step, frames - start)
        if start == 0 or any(drift):
            moved = np.multiply(drift, (start + count / 2) / frames)
            layers = [
                _camera_matrix(positions[planes == n] + moved, shape, spots[n])
                for n in sorted(spots)
            ]
            nothing = sparse.csc_matrix((shape[0] * shape[1], 0), dtype=np.float32)
            camera = sparse.hstack([nothing, *layers], "csc")[:, order].tocsr()
        lamp = np.maximum(1 + flicker * rng.standard_normal(count), 0)
        light = np.stack([next(activity) * photons * gain for gain in lamp], 1, dtype=np.float32)
        emitted += light.sum(axis=1)
        expected = (camera @ light).T.reshape(count, *shape) + lamp[:, None, None] * background
        stack[start : start + count] = rng.poisson(expected)
    if snr is not None or read_noise:
        deviation = 0.0 if snr is None else float(stack.std()) * 10 ** (-snr / 20)
        deviation = math.hypot(deviation, read_noise)
        for frame in stack:
            frame += deviation * rng.standard_normal(shape, np.float32)
    return Simulation(stack, positions, emitted / frames)


def _blink(
    count: int,
    on_time: float,
    off_time: float,
    bleach_time: float,
    steady: float,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Yield, frame by frame, the share of the frame that each emitter spends on."""
    on = rng.random(count) < on_time / (on_time + off_time)
    switch = rng.exponential(np.where(on, on_time, off_time))
    death = rng.exponential(bleach_time, count)
    end = 0
    while True:
        end += 1
        share = on.astype(float)
        due = np.flatnonzero(switch < end)
        while due.size:
            on[due] ^= True
            share[due] += np.where(on[due], 1, -1) * (end - switch[due])
            switch[due] += rng.exponential(np.where(on[due], on_time, off_time))
            due = due[switch[due] < end]
        share = (1 - steady) * np.maximum(share, 0) + steady * on_time / (on_time + off_time)
        yield share * (death > end)


def _pixel_response(widths: np.ndarray, psf: str) -> np.ndarray:
    """The share of an emitter's light that a pixel takes, finely tabulated by their offset."""
    radius = int(np.ceil(widths.max() * (4 if psf == "airy" else 1.7))) + 1
    offsets = np.linspace(-radius, radius, 2 * radius * _SAMPLES_PER_PIXEL + 1)
    distance = np.hypot(offsets[:, None] / widths[0], offsets / widths[1])
    if psf == "airy":
        phase = np.maximum(3.2327 * distance, 1e-9)  # The pattern halves at phase 1.6163.
        density = (special.j1(phase) / phase) ** 2
    else:
        density = 0.5 ** ((2 * distance) ** 2)
    response = ndimage.uniform_filter(density / density.sum(), _SAMPLES_PER_PIXEL, mode="constant")
    return np.maximum(response, 0) * _SAMPLES_PER_PIXEL**2


def _measured_response(psf: np.ndarray, plane: int) -> np.ndarray:
    """Like `_pixel_response`, for a plane counted from the focus, whose own light sums to 1."""
    stack = np.asarray(psf, float).reshape(-1, *np.shape(psf)[-2:])
    focus = int(stack.max(axis=(1, 2)).argmax())
    core = np.maximum(stack[focus] - stack.max() / 4, 0)
    radius = max(stack.shape[1:]) // 2 + 1
    offsets = np.linspace(-radius, radius, 2 * radius * _SAMPLES_PER_PIXEL + 1)
    places = np.meshgrid(*(offsets + at for at in ndimage.center_of_mass(core)), indexing="ij")
    image = stack[np.clip(focus + plane, 0, len(stack) - 1)] / stack[focus].sum()
    return np.maximum(ndimage.map_coordinates(image, places, mode="grid-constant"), 0)


def _camera_matrix(
    positions: np.ndarray, shape: tuple[int, int], spot: np.ndarray
) -> sparse.csr_matrix:
    """(pixels, emitters): where each emitter's light lands."""
    radius = len(spot) // 2 // _SAMPLES_PER_PIXEL
    window = np.mgrid[1 - radius : radius, 1 - radius : radius].reshape(2, 1, -1)
    blocks = []
    for batch in np.array_split(positions, 1 + len(positions) // 20_000):
        centres = batch.T[:, :, None]
        pixels = np.floor(centres).astype(int) + window
        table_index = (pixels + 0.5 - centres + radius) * _SAMPLES_PER_PIXEL
        shares = ndimage.map_coordinates(spot, table_index, order=1, output=np.float32)
        seen = np.all((pixels >= 0) & (pixels < np.reshape(shape, (2, 1, 1))), axis=0)
        index = (pixels[0][seen] * shape[1] + pixels[1][seen], np.nonzero(seen)[0])
        blocks.append(sparse.csc_matrix((shares[seen], index), (shape[0] * shape[1], len(batch))))
    return sparse.hstack(blocks).tocsr()
