"""Filming blinking emitters, at their exact positions and without the solver's operators."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, sparse

from ..errors import SettingsError
from .shapes import Seed
from .spots import (
    ABERRATIONS,
    SAMPLES_PER_PIXEL,
    Objective,
    diffraction_spot,
    formula_spot,
    measured_spot,
)

_PSFS = "gaussian", "airy", "diffraction", "vectorial"
_FRAMES_PER_BATCH = 50
_FRAMES_PER_DRIFT_STEP = 5
_LONGEST_STEP = 0.1  # pixels
_SHARES_PER_BATCH = 500_000  # a quarter of the entries that are worked out at once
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
    """A simulated movie with its truth, as `movie` gives it.

    Attributes
    ----------
    movie : ndarray, shape (T, H, W)
        In photons.
    emitters : ndarray, shape (N, 2)
        Their rows and columns, in camera pixels.
    photons : ndarray, shape (N,)
        Each emitter's mean photons a frame.
    """

    movie: np.ndarray
    emitters: np.ndarray
    photons: np.ndarray

    def truth(self, upsample: int = 4) -> np.ndarray:
        """The image that a perfect reconstruction would give.

        Parameters
        ----------
        upsample : int, default 4
            q, the fine pixels to a camera pixel on each axis.

        Returns
        -------
        ndarray, shape (qH, qW)
            Each fine pixel's mean photons a frame.
        """
        return rasterize(self.emitters, self.movie.shape[1:], upsample, self.photons)


def rasterize(
    positions: np.ndarray,
    shape: tuple[int, ...],
    upsample: int = 4,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """Make a histogram of positions on a fine grid.

    Parameters
    ----------
    positions : ndarray, shape (N, 2)
        Rows and columns, in camera pixels.
    shape : (int, int)
        The frame's (H, W), in camera pixels.
    upsample : int, default 4
        q, the fine pixels to a camera pixel on each axis.
    weights : ndarray of shape (N,), optional
        By default, each position counts once.

    Returns
    -------
    ndarray, shape (qH, qW)
        The sum of the weights in each fine pixel.
    """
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
    psf_pixel_size: float | None = None,
    diffraction: float = 1,
    na: float = 1.35,
    refractive_index: float = 1.5,
    sample_index: float = 1.33,
    aberrations: Mapping[str, float] | None = None,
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
    drift: ArrayLike = (0, 0),
    rng: Seed = None,
) -> Simulation:
    """Film blinking emitters. The defaults are the paper's low-background benchmark.

    Parameters
    ----------
    emitters : array_like, shape (N, 2)
        Rows and columns in camera pixels, inside the frame or not.
    shape : (int, int), default (40, 40)
        The frame, in camera pixels.
    frames : int, default 500
        How many to film.
    pixel_size : float, default 100
        In nm.
    fwhm : float or (float, float), default 229
        Of the PSF, in nm. A pair is (rows, columns).
    psf : {'gaussian', 'airy', 'diffraction', 'vectorial'} or ndarray, default 'gaussian'
        The third is a lens whose FWHM would be `fwhm` in focus and without aberrations. The fourth
        is the same lens with polarisation, for dyes on its coverslip, which makes it up to a
        quarter wider. An array is a measured PSF, such as ``Result.psf``: an image or a z stack,
        without a background, and brightest in focus.
    psf_pixel_size : float, optional
        Of that array's pixels, in nm. By default they are the camera's.
    diffraction : float, default 1
        With ``"airy"``, the Airy pattern's share of the light. The rest is a Gaussian.
    na, refractive_index : float, default 1.35 and 1.5
        Of that lens and of its medium. They set its depth of field.
    sample_index : float, default 1.33
        With ``"vectorial"``, the refractive index about the dyes.
    aberrations : dict, optional
        Of that lens, in waves rms: any of "spherical", "astigmatism", "coma", "trefoil" and
        "defocus".
    depth : array_like, default 0
        In nm from the focus; one value, or one for each emitter. ``"gaussian"`` and ``"airy"`` only
        widen with it, as a Gaussian beam of light does.
    depth_step : float, default 50
        In nm, between the planes of a measured PSF. Depths are rounded to it.
    photons : array_like, default 1000
        A frame, from an emitter that is on; one value, or one for each emitter.
    background : array_like, default 100
        Photons a frame and pixel; one value, or an (H, W) image.
    snr : float or None, default 20
        In dB. Gaussian noise has the variance var(movie) / 10**(snr/10). None adds none.
    on_time, off_time, bleach_time : float, default 2, 4 and 2000
        The means of the exponential times, in frames.
    steady : float, default 0
        The share of each emitter's mean light that does not blink. It does bleach.
    spread : float, default 0
        The standard deviation of the logarithm of the emitters' brightness.
    read_noise : float, default 0
        In photons rms, added to every pixel.
    flicker : float, default 0
        The relative standard deviation of the lamp from frame to frame.
    drift : array_like, default (0, 0)
        Rows and columns travelled at constant speed, in pixels: one pair, or one for each emitter.
        `emitters` holds at the start.
    rng : int or numpy.random.Generator, optional
        A seed, for a scene that can be made again.

    Returns
    -------
    Simulation
        The frames, and their truth.

    Examples
    --------
    >>> from colorme import simulate
    >>> scene = simulate.movie(simulate.rings(rng=0), frames=50, **simulate.DYES["dim"], rng=0)
    >>> scene.movie.shape, scene.truth().shape
    ((50, 40, 40), (160, 160))
    """
    if isinstance(psf, str) and psf not in _PSFS:
        raise SettingsError(f"psf must be {', '.join(map(repr, _PSFS))} or an array, not {psf!r}.")
    diffracts = isinstance(psf, str) and psf in _PSFS[2:]
    if aberrations and not diffracts:
        raise SettingsError("aberrations need psf='diffraction' or psf='vectorial'.")
    if not (sample_index >= 1 and (psf_pixel_size is None or psf_pixel_size > 0)):
        raise SettingsError("sample_index must be at least 1, and psf_pixel_size over 0.")
    if not (0 <= steady <= 1 and spread >= 0 and read_noise >= 0):
        raise SettingsError("steady must be from 0 to 1, and spread and read_noise at least 0.")
    if not 0 <= diffraction <= 1:
        raise SettingsError("diffraction must be from 0 to 1.")
    rng = np.random.default_rng(rng)
    positions = np.asarray(emitters, float).reshape(-1, 2)
    widths = np.broadcast_to(np.asarray(fwhm, float) / pixel_size, 2)
    planes = np.rint(np.broadcast_to(depth, len(positions)) / depth_step).astype(int)
    if diffracts:
        objective = _objective(widths, na, refractive_index, aberrations or {})
        if psf == "vectorial":
            objective = replace(objective, sample_index=sample_index)
        spots = {n: diffraction_spot(objective, n * depth_step / pixel_size) for n in {*planes}}
    elif isinstance(psf, str):
        widening = {
            n: np.hypot(1, n * depth_step / (_FOCAL_RANGE * np.mean(fwhm))) for n in {*planes}
        }
        share = diffraction if psf == "airy" else 0
        spots = {n: formula_spot(widths * factor, share) for n, factor in widening.items()}
    else:
        pitch = (psf_pixel_size or pixel_size) / pixel_size
        spots = {n: measured_spot(psf, n, pitch) for n in {*planes}}
    order = np.argsort(np.argsort(planes, kind="stable"))
    activity = _blink(len(positions), on_time, off_time, bleach_time, steady, rng)
    if spread:
        photons = np.multiply(photons, rng.lognormal(-(spread**2) / 2, spread, len(positions)))
    stack = np.empty((frames, *shape), np.float32)
    emitted = np.zeros(len(positions))
    step = _FRAMES_PER_BATCH
    if furthest := np.abs(drift).max():
        step = int(np.clip(_LONGEST_STEP * frames / furthest, 1, _FRAMES_PER_DRIFT_STEP))
    for start in range(0, frames, step):
        count = min(step, frames - start)
        if start == 0 or np.any(drift):
            moved = positions + np.multiply(drift, (start + count / 2) / frames)
            layers = [_camera_matrix(moved[planes == n], shape, spots[n]) for n in sorted(spots)]
            nothing = sparse.csc_matrix((shape[0] * shape[1], 0), dtype=np.float32)
            camera = sparse.hstack([nothing, *layers], "csc")[:, order]
            # A lens's wings fill a small frame, and then the dense product is much the quicker.
            filled = (diffracts or not isinstance(psf, str)) and 4 * camera.nnz > math.prod(
                camera.shape
            )
            camera = camera.toarray() if filled else camera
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


def _objective(
    widths: np.ndarray, na: float, refractive_index: float, aberrations: Mapping[str, float]
) -> Objective:
    if not 0 < na < refractive_index:
        raise SettingsError(f"na must be over 0 and under refractive_index, not {na!r}.")
    for name in set(aberrations).difference(ABERRATIONS):
        raise SettingsError(
            f"There is no aberration {name!r}. Choose from {', '.join(ABERRATIONS)}."
        )
    return Objective((widths[0], widths[1]), na, refractive_index, tuple(aberrations.items()))


def _camera_matrix(
    positions: np.ndarray, shape: tuple[int, int], spot: np.ndarray
) -> sparse.csc_matrix:
    """(pixels, emitters): where each emitter's light lands."""
    radius = len(spot) // 2 // SAMPLES_PER_PIXEL
    blocks = []
    for batch in np.array_split(positions, 1 + len(positions) * radius**2 // _SHARES_PER_BATCH):
        rows, columns = (_pixels_near(batch[:, n], radius, shape[n]) for n in (0, 1))
        inside = (rows >= 0)[:, :, None] & (columns >= 0)[:, None]
        down = (rows + 0.5 - batch[:, :1] + radius) * SAMPLES_PER_PIXEL
        across = (columns + 0.5 - batch[:, 1:] + radius) * SAMPLES_PER_PIXEL
        table_index = [
            axis[inside] for axis in np.broadcast_arrays(down[:, :, None], across[:, None])
        ]
        shares = ndimage.map_coordinates(spot, table_index, order=1, output=np.float32)
        pixels = (rows[:, :, None] * shape[1] + columns[:, None])[inside]
        starts = np.append(0, np.cumsum(inside.sum(axis=(1, 2))))
        blocks.append(
            sparse.csc_matrix((shares, pixels, starts), (shape[0] * shape[1], len(batch)))
        )
    return sparse.hstack(blocks, "csc")


def _pixels_near(centres: np.ndarray, radius: int, size: int) -> np.ndarray:
    """(emitters, pixels) along one axis. Those outside the frame are negative."""
    pixels = np.floor(centres).astype(int)[:, None] + np.arange(1 - radius, radius)
    return np.where(pixels < size, pixels, -1)
