"""The COL0RME paper's benchmark scene and real movies, from the folder that COLORME_DATA names."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage

import colorme
from colorme import simulate

LEVELS = {"low": (1000, 100), "high": (500, 2500)}  # photons of an emitter that is on; background
REAL_MOVIES = {  # pixel size and FWHM in nm; None is measured
    "tubulin/movie.tif": (100, None),
    "real/dense_tubulin.tif": (65, None),
    "real/actin.tif": (100, None),
    "real/dim_microtubules.tif": (65, 250),
    "movies/mitochondria.tif": (80, 220),
    "movies/strong_bleaching.tif": (100, None),
}
PUBLIC_MOVIES = {
    **REAL_MOVIES,
    "mt0/movie.tif": (100, None),
    "movies/bundled_tubes.tif": (100, None),
    "movies/hazy_filaments.tif": (100, 270),
    "movies/faint_filaments.tif": (100, 270),
}
SHAPES = {  # each takes a seed
    "tubules": lambda seed: simulate.filaments(count=3, rng=seed),
    "shells": lambda seed: simulate.mitochondria(label="shell", rng=seed),
    "filled": lambda seed: simulate.mitochondria(rng=seed),
    "striped": lambda seed: simulate.mitochondria(label="striped", rng=seed),
    "rings": lambda seed: simulate.rings(rng=seed),
    "sheets": lambda seed: simulate.sheets(rng=seed),
    "mesh": lambda seed: simulate.mesh(rng=seed),
    "cell": lambda seed: simulate.cell((40, 40), rng=seed),
}
OUTSIDE = [  # folder and frames
    ("mitochondria_flat", 20), ("mitochondria_flat", 500), ("mitochondria_deep", 500),
    ("pores", 500), ("star", 600), ("mt0_deep", 500),
]  # fmt: skip
LENS = {"psf": "diffraction"}  # what the simulator is given, unless a table says otherwise
_SLANT = 0.4  # radians
_CROP = np.s_[12:52]


def data_folder() -> Path | None:
    folder = os.environ.get("COLORME_DATA")
    return Path(folder) if folder and Path(folder, "mt0").is_dir() else None


@cache
def _mt0() -> tuple[np.ndarray, np.ndarray]:
    folder = data_folder()
    if folder is None:
        raise SystemExit("Set COLORME_DATA to the folder that holds mt0/ (see docs/accuracy.md).")
    emitters = np.loadtxt(folder / "mt0/emitters.csv", delimiter=",") - _CROP.start
    return emitters, tifffile.imread(folder / "mt0/movie.tif")


def outside_movie(level: str, frames: int, draw: int) -> tuple[np.ndarray, np.ndarray]:
    """Frames from another group's simulator with our noise, and the emitters in each fine pixel."""
    emitters, stored = _mt0()
    photons, background = LEVELS[level]
    rng = np.random.default_rng(draw)
    scale = photons / 3 * len(emitters) / stored[:50].sum(axis=(1, 2)).mean()
    movie = scale * stored[:frames, _CROP, _CROP]
    movie += rng.poisson(background, movie.shape)
    movie += rng.normal(0, movie.std() / 10, movie.shape)
    return movie, simulate.rasterize(emitters, movie.shape[1:])


def tubulin_correlation(intensity: np.ndarray) -> float:
    """With the histogram of single-molecule fits, both blurred, and without the border."""
    fits = np.loadtxt(f"{data_folder()}/tubulin/localizations.csv", delimiter=",")
    return correlation(intensity, simulate.rasterize(fits, (30, 30)), 1.5)


def correlation(image: np.ndarray, truth: np.ndarray, sigma: float = 1) -> float:
    inner = [ndimage.gaussian_filter(one, sigma)[12:-12, 12:-12].ravel() for one in (image, truth)]
    return float(np.corrcoef(inner)[0, 1])


def halves_correlation(path: Path, pixel_size: float, fwhm: Any) -> float:
    """Between the pictures of quarters 1 and 3 of the frames, and of 2 and 4."""
    movie = tifffile.imread(path)
    odd = np.arange(len(movie)) * 4 // len(movie) % 2 == 0
    one, other = (colorme.reconstruct(movie[half], pixel_size, fwhm) for half in (odd, ~odd))
    return correlation(one.intensity, other.intensity)


def even_band(seed: int) -> np.ndarray:
    """Emitters on a vertical band 400 nm wide, in the middle of 24×24 pixels."""
    return np.random.default_rng(seed).uniform((-4, 10.06), (28, 14.06), (12_000, 2))


def ripple(image: np.ndarray) -> float:
    """Of the inside of `even_band`, blurred as for the image error: deviation over mean."""
    inside = ndimage.gaussian_filter(image, 1)[12:-12, 43:54]
    return float(inside.std() / inside.mean())


def rendered_movie(name: str, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """One of `OUTSIDE`, and its emitters' weighted histogram."""
    folder = f"{data_folder()}/outside/{name}"
    movie = tifffile.imread(f"{folder}/movie.tif")[:frames]
    emitters = np.loadtxt(f"{folder}/emitters.csv", delimiter=",")
    return movie, simulate.rasterize(emitters[:, :2], movie.shape[1:], 4, emitters[:, 2])


def own_movie(level: str, frames: int, draw: int) -> tuple[np.ndarray, np.ndarray]:
    """Frames from our simulator, and each fine pixel's mean photons a frame."""
    photons, background = LEVELS[level]
    scene = simulate.movie(
        _mt0()[0], frames=frames, photons=photons, background=background, rng=draw
    )
    return scene.movie, scene.truth()


def dip(distance: float, seed: int, refine: bool = True, **filming: Any) -> float:
    """The intensity midway between two lines, over that of the lower peak."""
    shift = seed % 4 / 16
    lines = simulate.line_pair(distance=distance, rng=seed) + [0, shift]
    movie = simulate.movie(lines, rng=seed, **filming).movie
    result = colorme.reconstruct(movie, 100, filming.get("fwhm", 229), refine=refine)
    profile = result.intensity[30:130].mean(axis=0)
    middle = 79.5 + 4 * shift
    peak = min(profile[: int(middle) + 1].max(), profile[int(middle) + 1 :].max())
    return float(np.interp(middle, np.arange(160), profile) / peak) if peak else 1.0


def grating(period: float, seed: int) -> np.ndarray:
    """6,000 emitters on slanted lines `period` nm apart, in a disc about the frame's centre."""
    rng = np.random.default_rng(seed)
    places = 15 * np.sqrt(rng.random(6000)) * np.exp(2j * np.pi * rng.random(6000))
    lines = np.rint(places.real * 100 / period) + rng.uniform(-0.15, 0.15, len(places))
    places = (lines * period / 100 + 1j * places.imag) * np.exp(1j * _SLANT)
    return 20 + np.stack([places.real, places.imag], axis=1)


def modulation(image: np.ndarray, period: float) -> float:
    """Of a `grating`, in phase with it and away from its edge."""
    rows, columns = (np.indices(image.shape) + 0.5) * 40 / len(image) - 20
    across = np.cos(_SLANT) * rows + np.sin(_SLANT) * columns
    weight = np.cos(np.pi / 2 * np.minimum(np.hypot(rows, columns) / 13, 1)) ** 2
    wave = np.cos(2 * np.pi * across * 100 / period)
    wave -= np.average(wave, weights=weight)
    return float(2 * (weight * image * wave).sum() / ((weight * image).sum() or 1))


def kept_contrast(
    period: float, seed: int, refine: bool = True, **filming: Any
) -> tuple[float, colorme.Result]:
    """The share of a `grating`'s modulation that is drawn, and the result."""
    scene = simulate.movie(grating(period, seed), rng=seed, **filming)
    result = colorme.reconstruct(scene.movie, 100, filming.get("fwhm", 229), refine=refine)
    return modulation(result.intensity, period) / modulation(scene.truth(), period), result


def enlarged(frame: np.ndarray) -> np.ndarray:
    """A camera image on the fine grid, by cubic interpolation, with its sum kept."""
    return ndimage.zoom(frame.astype(float), 4, mode="reflect", grid_mode=True) / 16
