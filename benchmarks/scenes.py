"""The COL0RME paper's benchmark scene and real movies, from the folder that COLORME_DATA names."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

from colorme import simulate

LEVELS = {"low": (1000, 100), "high": (500, 2500)}  # photons of an emitter that is on; background
PUBLIC_MOVIES = {  # pixel size and FWHM in nm
    "tubulin/movie.tif": (100, 351.8),
    "mt0/movie.tif": (100, 229),
    "movies/bundled_tubes.tif": (100, 258),
    "movies/strong_bleaching.tif": (100, 250),
    "movies/mitochondria.tif": (80, 187),
}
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
    (emitters, stored), (photons, background) = _mt0(), LEVELS[level]
    rng = np.random.default_rng(draw)
    scale = photons / 3 * len(emitters) / stored[:50].sum(axis=(1, 2)).mean()
    movie = scale * stored[:frames, _CROP, _CROP]
    movie += rng.poisson(background, movie.shape)
    movie += rng.normal(0, movie.std() / 10, movie.shape)
    return movie, simulate.rasterize(emitters, movie.shape[1:])


def tubulin_correlation(intensity: np.ndarray) -> float:
    """With the histogram of single-molecule fits, both blurred, and without the border."""
    fits = np.loadtxt(f"{data_folder()}/tubulin/localizations.csv", delimiter=",")
    images = intensity, simulate.rasterize(fits, (30, 30))
    inner = [ndimage.gaussian_filter(image, 1.5)[12:-12, 12:-12].ravel() for image in images]
    return float(np.corrcoef(inner)[0, 1])


def own_movie(level: str, frames: int, draw: int) -> tuple[np.ndarray, np.ndarray]:
    """Frames from our simulator, and each fine pixel's mean photons a frame."""
    photons, background = LEVELS[level]
    scene = simulate.movie(
        _mt0()[0], frames=frames, photons=photons, background=background, rng=draw
    )
    return scene.movie, scene.truth()
