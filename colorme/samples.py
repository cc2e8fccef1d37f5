"""The simulated files that the tutorial works on."""

import io
import os
from pathlib import Path

import numpy as np
import tifffile

from . import simulate
from .storage import check_target, replacing_file

_SHAPE = (40, 40)
_COLOUR_SHIFT = (0, 1)  # pixels by which the second channel lies off the first
_NAMES = "movie.tif", "day1/cell1.tif", "day1/cell2.tif", "two.tif", "beads.tif"


def write_samples(folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
    """Simulate the files that the tutorial works on.

    They are ``movie.tif``; two more movies in ``day1``; ``two.tif``, whose two channels lie a pixel
    apart; and ``beads.tif``, which shows that shift. Pixels are 100 nm, and the PSF 229 nm wide.

    Parameters
    ----------
    folder : str or path
        Where to write them. Other files in it are left alone.
    overwrite : bool, default False
        Whether to replace files of the same names.

    Returns
    -------
    list of pathlib.Path
        The files that were written.
    """
    folder = Path(folder)
    check_target(folder, _NAMES, overwrite)
    cells = [simulate.cell(_SHAPE, rng=seed) for seed in (1, 2, 3)]
    movies = [_film(cell, seed) for seed, cell in enumerate(cells, 1)]
    two_colours = np.stack([movies[0], _film(cells[0] + _COLOUR_SHIFT, 4)], axis=1)
    images = [*((movie, "TYX") for movie in movies), (two_colours, "TCYX"), (_beads(), "CYX")]
    paths = [folder / name for name in _NAMES]
    for path, (image, axes) in zip(paths, images, strict=True):
        tiff = io.BytesIO()
        tifffile.imwrite(tiff, image, imagej=True, metadata={"axes": axes})
        with replacing_file(path, overwrite) as file:
            file.write(tiff.getvalue())
    return paths


def _film(emitters: np.ndarray, seed: int) -> np.ndarray:
    return simulate.movie(emitters, _SHAPE, psf="airy", rng=seed).movie


def _beads() -> np.ndarray:
    places = np.array([(row, column) for row in (7, 20, 33) for column in (6, 19, 32)])
    channels = [
        simulate.movie(places + shift, _SHAPE, 1, photons=3e4, steady=1, snr=None, rng=n).movie[0]
        for n, shift in enumerate([(0, 0), _COLOUR_SHIFT])
    ]
    return np.stack(channels)
