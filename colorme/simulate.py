"""Movies of blinking emitters with a known truth.

Emitters are drawn at their exact positions, without the solver's operators or its grid.
Positions are (row, column) in camera pixels, and pixel i covers [i, i+1).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, sparse, special

from .errors import SettingsError

__all__ = ["Simulation", "filaments", "line_pair", "movie", "points", "rasterize"]

Seed = int | np.random.Generator | None
_FRAMES_PER_BATCH = 50
_FRAMES_PER_DRIFT_STEP = 5
_SAMPLES_PER_PIXEL = 21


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


def filaments(
    shape: tuple[int, int] = (40, 40),
    count: int = 5,
    *,
    pixel_size: float = 100,
    diameter: float = 25,
    spacing: float = 2.5,
    rng: Seed = None,
) -> np.ndarray:
    """Emitters on `count` gently curved tubes that cross the frame and run past its border.

    `diameter` is that of the labelled tube and `spacing` the length per emitter, both in nm.
    The defaults are those of a densely labelled microtubule.
    """
    rng = np.random.default_rng(rng)
    length = np.hypot(*shape) + 12
    knots = np.arange(-length, length + 1)
    tubes = []
    for _ in range(count):
        bend = ndimage.gaussian_filter1d(rng.normal(0, 0.1, knots.size), 8)
        heading = rng.uniform(0, np.pi) + np.cumsum(bend) - 0.9 * np.cumsum(bend).mean()
        direction = np.stack([np.sin(heading), np.cos(heading)])
        path = np.cumsum(direction, axis=1)
        path += (rng.uniform(0.1, 0.9, 2) * shape - path[:, knots.size // 2])[:, None]
        along = rng.uniform(knots[0], knots[-1], int(2 * length * pixel_size / spacing))
        across = diameter / 2 / pixel_size * np.cos(rng.uniform(0, np.pi, along.size))
        row, column, angle = (np.interp(along, knots, values) for values in (*path, heading))
        tubes.append(np.stack([row + across * np.cos(angle), column - across * np.sin(angle)], 1))
    emitters = np.concatenate(tubes)
    return emitters[np.all((emitters > -6) & (emitters < np.add(shape, 6)), axis=1)]


def line_pair(
    shape: tuple[int, int] = (40, 40),
    distance: float = 100,
    *,
    pixel_size: float = 100,
    spacing: float = 2.5,
    rng: Seed = None,
) -> np.ndarray:
    """Emitters on two vertical lines `distance` nm apart, either side of the frame's centre."""
    rng = np.random.default_rng(rng)
    count = int((shape[0] - 8) * pixel_size / spacing)
    columns = shape[1] / 2 + np.repeat([-0.5, 0.5], count) * distance / pixel_size
    return np.stack([rng.uniform(4, shape[0] - 4, 2 * count), columns], axis=1)


def points(shape: tuple[int, int] = (40, 40), count: int = 150, *, rng: Seed = None) -> np.ndarray:
    """Emitters scattered uniformly over the frame."""
    return np.random.default_rng(rng).uniform(0, 1, (count, 2)) * shape


def movie(
    emitters: ArrayLike,
    shape: tuple[int, int] = (40, 40),
    frames: int = 500,
    *,
    pixel_size: float = 100,
    fwhm: float | tuple[float, float] = 229,
    psf: str = "gaussian",
    photons: ArrayLike = 1000,
    background: ArrayLike = 100,
    snr: float | None = 20,
    on_time: float = 2,
    off_time: float = 4,
    bleach_time: float = 2000,
    flicker: float = 0,
    drift: tuple[float, float] = (0, 0),
    rng: Seed = None,
) -> Simulation:
    """Film blinking emitters. The defaults are the paper's low-background benchmark.

    Parameters
    ----------
    emitters : (N, 2) positions, inside the frame or not.
    pixel_size, fwhm : nm. `fwhm` may be a (rows, columns) pair.
    psf : "gaussian" or "airy".
    photons : a frame from an emitter that is on; one value, or one per emitter.
    background : photons a frame and pixel; one value, or an (H, W) image.
    snr : dB. Gaussian noise has variance var(movie) / 10**(snr/10); None adds none.
    on_time, off_time, bleach_time : means of the exponential times, in frames.
    flicker : relative standard deviation of the lamp from frame to frame.
    drift : (rows, columns) travelled at constant speed, in pixels. `emitters` holds at the start.
    """
    if psf not in ("gaussian", "airy"):
        raise SettingsError(f"psf must be 'gaussian' or 'airy', not {psf!r}.")
    rng = np.random.default_rng(rng)
    positions = np.asarray(emitters, float).reshape(-1, 2)
    widths = np.broadcast_to(np.asarray(fwhm, float) / pixel_size, 2)
    spot = _pixel_response(widths, psf)
    activity = _blink(len(positions), on_time, off_time, bleach_time, rng)
    stack = np.empty((frames, *shape), np.float32)
    emitted = np.zeros(len(positions))
    step = _FRAMES_PER_DRIFT_STEP if any(drift) else _FRAMES_PER_BATCH
    for start in range(0, frames, step):
        count = min(step, frames - start)
        if start == 0 or any(drift):
            moved = np.multiply(drift, (start + count / 2) / frames)
            camera = _camera_matrix(positions + moved, shape, spot)
        lamp = np.maximum(1 + flicker * rng.standard_normal(count), 0)
        light = np.stack([next(activity) * photons * gain for gain in lamp], 1, dtype=np.float32)
        emitted += light.sum(axis=1)
        expected = (camera @ light).T.reshape(count, *shape) + lamp[:, None, None] * background
        stack[start : start + count] = rng.poisson(expected)
    if snr is not None:
        deviation = float(stack.std()) * 10 ** (-snr / 20)
        for frame in stack:
            frame += deviation * rng.standard_normal(shape, np.float32)
    return Simulation(stack, positions, emitted / frames)


def _blink(
    count: int, on_time: float, off_time: float, bleach_time: float, rng: np.random.Generator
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
        yield np.maximum(share, 0) * (death > end)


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
