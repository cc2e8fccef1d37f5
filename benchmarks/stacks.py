"""Samples with depth, and their z stacks under PSFs that colorme's own model does not hold.

Lengths are in pixels of 100 nm, and places are (z, row, column). The lenses here are vectorial.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scenes
import tifffile
from scipy import fft, ndimage

NA = 1.35
WAVELENGTH = 6.0
OPTICS = {"z_step": 200, "na": NA, "wavelength": 100 * WAVELENGTH}
BACKGROUND = 50
WATER = 1.333
_DEPTH_SAMPLES = 2  # to a pixel
_SAMPLES = 4
_PUPIL = (np.arange(96) + 0.5) / 48 - 1


@dataclass(frozen=True, eq=False)
class Psf:
    """`table` is a bead's z stack, sampled finely. Its `peak` is in samples."""

    table: np.ndarray
    peak: np.ndarray

    def __call__(self, defocus: np.ndarray, dy: np.ndarray, dx: np.ndarray) -> np.ndarray:
        """The share of the light on a pixel. Beyond the table, its last plane stands."""
        plane = np.clip(self.peak[0] + _DEPTH_SAMPLES * defocus, 0, len(self.table) - 1)
        places = plane, self.peak[1] + _SAMPLES * dy, self.peak[2] + _SAMPLES * dx
        return ndimage.map_coordinates(self.table, np.broadcast_arrays(*places), order=1)

    @property
    def axial_fwhm(self) -> float:
        """In nm."""
        on_axis = self(np.arange(-1000, 1000) / 100, np.zeros(1), np.zeros(1))
        return float(np.count_nonzero(on_axis > on_axis.max() / 2))

    def bead(self) -> np.ndarray:
        """As a camera would record it, in steps of 100 nm."""
        return self(*np.ogrid[-15:16, -20:21, -20:21])

    def sectioned(self, fwhm: float) -> "Psf":
        defocus = (np.arange(len(self.table)) - self.peak[0]) / _DEPTH_SAMPLES
        return Psf(self.table * 0.5 ** (2 * defocus / fwhm)[:, None, None] ** 2, self.peak)


@cache
def lens(aberrated: bool = False) -> Psf:
    """An oil objective. If `aberrated`, it has coma and astigmatism, 1.5 µm into a cell."""
    y, x = np.meshgrid(_PUPIL, _PUPIL, indexing="ij")
    squares = np.minimum(y**2 + x**2, 1)
    in_oil = np.sqrt(1 - squares * (NA / 1.515) ** 2)
    in_sample = np.sqrt(1 - squares * (NA / 1.4) ** 2) if aberrated else in_oil
    waves = 0.1 * (x**2 - y**2) + 0.11 * (3 * squares - 2) * x
    waves = aberrated * (waves + 15 * (1.4 * in_sample - 1.9 * in_oil) / WAVELENGTH)
    angle = np.arctan2(y, x)
    cos = np.cos(angle)
    sin = np.sin(angle)
    across = in_sample * cos**2 + sin**2, in_sample * sin**2 + cos**2
    turned = np.sqrt(2) * (in_sample - 1) * cos * sin
    along = np.sqrt(1 - in_sample**2) * np.array([cos, sin])
    fields = (np.array([*across, turned, *along]) * (squares < 1) / np.sqrt(in_oil)).astype("f4")
    return _normalised(_through_focus(fields, waves, in_oil))


@cache
def in_water(height: float) -> Psf:
    """The same objective, for an emitter so high above the coverslip. All its light is 1."""
    y, x = np.meshgrid(_PUPIL, _PUPIL, indexing="ij")
    sine = NA * np.minimum(np.hypot(y, x), 1)
    in_oil = np.sqrt(1 - (sine / 1.515) ** 2)
    cosine = np.emath.sqrt(1 - (sine / WATER) ** 2)
    angle = np.arctan2(y, x)
    turn = np.array([np.cos(angle), np.sin(angle)])
    radial = np.array([*(cosine * turn), sine / WATER]) / (1.515 * cosine + WATER * in_oil)
    around = np.array([-turn[1], turn[0], 0 * x]) / (WATER * cosine + 1.515 * in_oil)
    fields = np.concatenate(
        [radial * turn[0] - around * turn[1], radial * turn[1] + around * turn[0]]
    )
    fields *= (
        (np.hypot(y, x) < 1)
        * in_oil**0.5
        * np.exp(2j * np.pi * height * WATER * cosine / WAVELENGTH)
    )
    table = _through_focus(fields, -1.2 * height * 1.515 * in_oil / WAVELENGTH, -in_oil)
    entering = np.sum(abs(fields) ** 2) * (_SAMPLES * WAVELENGTH / NA / np.diff(_PUPIL)[0]) ** 2
    return Psf(table / entering, _normalised(table).peak)


def _through_focus(fields: np.ndarray, waves: np.ndarray, in_oil: np.ndarray) -> np.ndarray:
    """The light on a pixel, as the stage moves. `in_oil` is the rays' cosine."""
    places = np.arange(-24 * _SAMPLES, 24 * _SAMPLES + 1) / _SAMPLES
    transform = np.exp(2j * np.pi * NA / WAVELENGTH * np.outer(places, _PUPIL)).astype("c8")
    table = []
    for depth in np.arange(-24 * _DEPTH_SAMPLES, 24 * _DEPTH_SAMPLES + 1) / _DEPTH_SAMPLES:
        pupils = fields * np.exp(2j * np.pi * (waves + depth * 1.515 * in_oil / WAVELENGTH))
        table.append((abs(transform @ pupils.astype("c8") @ transform.T) ** 2).sum(axis=0))
    pixel = np.r_[0.5, np.ones(_SAMPLES - 1), 0.5]
    return ndimage.convolve1d(ndimage.convolve1d(table, pixel, 1), pixel, 2)


@cache
def challenge() -> Psf:
    """The measured PSF of the public data. It covers 750 nm on either side of its focus."""
    folder = scenes.data_folder()
    assert folder is not None
    planes = tifffile.imread(folder / "psf/challenge.tif").astype("f4")
    places = np.mgrid[: 28 * _SAMPLES + 1, : 28 * _SAMPLES + 1] / _SAMPLES
    return _normalised(np.maximum([ndimage.map_coordinates(one, places) for one in planes], 0))


def _normalised(table: np.ndarray) -> Psf:
    peak = np.array(ndimage.center_of_mass(np.maximum(table - table.max() / 2, 0)))
    return Psf(table * (_SAMPLES**2 / table[round(peak[0])].sum()), peak)


def tube(
    rng: np.random.Generator, path: np.ndarray, radius: float = 0.12, density: float = 25
) -> np.ndarray:
    """Dyes on its surface, `density` to a pixel's length. `path` has many points on its axis."""
    steps = np.gradient(path, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    chosen = rng.choice(len(path), round(density * lengths.sum()), p=lengths / lengths.sum())
    sideways = np.cross(steps[chosen], [1, 0, 0])
    sideways /= np.linalg.norm(sideways, axis=1, keepdims=True)
    upward = np.cross(sideways, steps[chosen] / lengths[chosen, None])
    turn = rng.uniform(0, 2 * np.pi, (len(chosen), 1))
    return path[chosen] + radius * (np.cos(turn) * sideways + np.sin(turn) * upward)


def line(start: tuple[float, ...], end: tuple[float, ...]) -> np.ndarray:
    return np.linspace(start, end, 2000)


def winding_tubes(
    rng: np.random.Generator, side: int, count: int, depths: tuple[float, float], **shape: float
) -> np.ndarray:
    """They cross the frame, and rise and fall within `depths`."""
    along = np.linspace(-0.75, 0.75, 2000)
    dyes = []
    for _ in range(count):
        heading, bend, rise = rng.uniform(0, 2 * np.pi, 3)
        aside = rng.uniform(-0.25, 0.25) + 0.08 * np.sin(5 * along + bend)
        place = side * (0.5 + 0.5j + (along + 1j * aside) * np.exp(1j * heading))
        z = np.mean(depths) + np.ptp(depths) / 2 * np.sin(side * along / 20 + rise)
        dyes.append(tube(rng, np.column_stack([z, place.real, place.imag]), **shape))
    every = np.vstack(dyes)
    return every[(abs(every[:, 1:] - side / 2) < side / 2 + 4).all(axis=1)]


def film(
    dyes: np.ndarray,
    rng: np.random.Generator,
    side: int = 40,
    foci: np.ndarray | range = range(0, 25, 2),
    frames: int = 100,
    photons: float = 300,
    psf: Callable[..., np.ndarray] | None = None,
    shifts: np.ndarray | None = None,
    kept: float = 1,
) -> np.ndarray:
    """(T, Z, H, W). A dye gives a third of `photons`, and `kept` of that after each plane."""
    psf = psf or lens()
    centres = np.arange(side, dtype="f4") + 0.5
    movies = []
    for n, focus in enumerate(foci):
        moved = dyes + np.r_[0, (0, 0) if shifts is None else shifts[n]]
        z, y, x = moved.T.astype("f4")[..., None, None]
        spots = psf(focus - z, centres[:, None] - y, centres - x).reshape(len(dyes), -1)
        on = _blinking(rng, frames, len(dyes))
        light = photons * kept ** (n + np.arange(frames)[:, None] / frames) * (on @ spots)
        movies.append(_counted(rng, light))
    return np.stack(movies, axis=1).reshape(frames, -1, side, side).astype("f4")


def nucleus(rng: np.random.Generator, radii: tuple[float, float], side: int) -> np.ndarray:
    """An evenly filled ellipsoid, 600 nm above the first plane. Its `radii` are deep and across."""
    deep, across = radii
    dyes = rng.uniform(-1, 1, (round(15 * deep * across**2), 3))
    dyes = dyes[np.linalg.norm(dyes, axis=1) < 1]
    return dyes * [deep, across, across] + [deep + 6, side / 2, side / 2]


def film_dense(
    dyes: np.ndarray, rng: np.random.Generator, side: int, foci: range, frames: int, photons: float
) -> np.ndarray:
    """Like `film`, for many dyes. They are moved to the nearest 50 nm across, and 100 nm deep."""
    size = 2 * (side + 28)
    lags = fft.fftfreq(size, 2 / size)
    depths, layers = np.unique(np.rint(dyes[:, 0]), return_inverse=True)
    rows, columns = np.rint(2 * dyes[:, 1:].T - 1).astype(int) % size
    voxels = (layers * size + rows) * size + columns
    movies = []
    for focus in foci:
        transfers = fft.rfft2(lens()((focus - depths)[:, None, None], lags[:, None], lags))
        movie = []
        for on in _blinking(rng, frames, len(dyes)):
            sample = np.bincount(voxels, on, len(depths) * size**2).astype("f4")
            spectrum = np.sum(transfers * fft.rfft2(sample.reshape(-1, size, size)), axis=0)
            movie.append(fft.irfft2(spectrum)[: 2 * side : 2, : 2 * side : 2])
        movies.append(_counted(rng, photons * np.maximum(movie, 0)))
    return np.stack(movies, axis=1).astype("f4")


def _blinking(rng: np.random.Generator, frames: int, count: int) -> np.ndarray:
    on = np.empty((frames, count), "f4")
    state = rng.random(count) < 1 / 3
    for t in range(frames):
        state = on[t] = np.where(rng.random(count) < 0.5, state, rng.random(count) < 1 / 3)
    return on


def _counted(rng: np.random.Generator, light: np.ndarray) -> np.ndarray:
    return rng.poisson(light + BACKGROUND) + rng.normal(0, 1.6, light.shape)


def film_in_water(
    dyes: np.ndarray, height: float, rng: np.random.Generator, side: int, **filming: Any
) -> np.ndarray:
    """Like `film`, of dyes at true depths about that which lies `height` above the coverslip.

    That depth is in focus in the middle plane. The PSF is worked out for every 500 nm of height.
    """
    middle = np.mean(filming["foci"])
    heights = height + 5 * np.arange(-2, 3)
    stages = [1.2 * one + in_water(one).peak[0] / _DEPTH_SAMPLES for one in heights]
    true = height + dyes[:, 0] - middle
    moved = np.c_[np.interp(true, heights, stages) - stages[2] + middle, dyes[:, 1:]]
    nearest = abs(true[:, None] - heights).argmin(axis=1)

    def psf(*places: np.ndarray) -> np.ndarray:
        spots = np.empty((len(dyes), side, side), "f4")
        for n, one in enumerate(heights):
            spots[nearest == n] = in_water(one)(*(own[nearest == n] for own in places))
        return spots

    return film(moved, rng, side, psf=psf, **filming)


def truth(dyes: np.ndarray, photons: float, z: np.ndarray, side: int) -> np.ndarray:
    """On layers at `z` nm, of which the two nearest share each dye."""
    edges = [np.linspace(0, side, 4 * side + 1)] * 2
    shares = np.maximum(1 - abs(100 * dyes[:, 0] - z[:, None]) / (z[1] - z[0]), 0) * photons / 3
    return np.array([np.histogram2d(*dyes.T[1:], edges, weights=own)[0] for own in shares])


def volume_error(image: np.ndarray, true: np.ndarray) -> float:
    """The image error, after a blur of one voxel and the best scaling, and within a border."""
    ours, theirs = (
        ndimage.gaussian_filter(one.astype(float), 1)[:, 12:-12, 12:-12].ravel()
        for one in (image, true)
    )
    return float(np.sqrt(1 - (ours @ theirs) ** 2 / (ours @ ours) / (theirs @ theirs)))


def stray_light(image: np.ndarray, true: np.ndarray) -> float:
    """The share of the light that is drawn where no dye is near."""
    near = ndimage.gaussian_filter(true, (1, 3, 3))
    return float(image[near < 0.01 * near.max()].sum() / image.sum())


def deconvolved(
    stack: np.ndarray, foci: np.ndarray, z: np.ndarray, psf: Psf, steps: int = 150
) -> np.ndarray:
    """Richardson–Lucy on the mean frames, on the fine grid, given the true PSF and background."""
    side = stack.shape[-1]
    size = 8 * side
    lags = (fft.fftfreq(size, 1 / size) + 1.5) / 4
    defocus, entries = np.unique(foci[:, None] - z / 100, return_inverse=True)
    transfer = fft.rfft2(psf(defocus[:, None, None], lags[:, None], lags))
    mixing = np.moveaxis(transfer, 0, -1)[..., entries.reshape(len(foci), -1)].copy()
    seen = np.s_[:, 16 : 16 + 4 * side : 4, 16 : 16 + 4 * side : 4]
    within = np.s_[:, : 4 * side + 32, : 4 * side + 32]

    def mixed(matrices: np.ndarray, images: np.ndarray) -> np.ndarray:
        spectra = np.moveaxis(fft.rfft2(images, (size, size)), 0, -1)[..., None]
        return fft.irfft2(np.moveaxis((matrices @ spectra)[..., 0], -1, 0))

    backward = mixing.conj().swapaxes(2, 3).copy()

    def spread(frames: np.ndarray | float) -> np.ndarray:
        sparse = np.zeros((len(foci), size, size), "f4")
        sparse[seen] = frames
        return np.maximum(mixed(backward, sparse)[within], 0)

    seen_share = spread(1)
    image = np.full(seen_share.shape, 0.01, "f4")
    for _ in range(steps):
        image *= spread(stack.mean(axis=0) / (mixed(mixing, image)[seen] + BACKGROUND)) / seen_share
    return image[:, 16:-16, 16:-16]
