"""Other methods, on a grid 4 times finer, for pixels of 100 nm.

As a script, `rivals.py METHOD FILE` processes a TIFF, so that a whole process can be timed.
"""

import contextlib
import importlib.util
import io
import pickle
import sys
import warnings
from functools import cache
from typing import Any

import numpy as np
import tifffile

AVAILABLE = importlib.util.find_spec("nanopyx") is not None
HAS_MUSICAL = importlib.util.find_spec("napari_superres") is not None
NAMES = ("SRRF", "eSRRF")
_REACH = 24  # pixels, to which deconvolution follows the PSF


def rival(name: str, movie: np.ndarray) -> np.ndarray:
    """From NanoPyx, at its defaults."""
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from nanopyx import methods

        image = np.asarray(getattr(methods, name)(movie.astype(np.float32), magnification=4))
    return image.mean(axis=0) if image.ndim == 3 else image


def musical(movie: np.ndarray, fwhm: float, threshold: float) -> np.ndarray:
    """From napari-superres, as its widget calls it. It crops the border, which is put back."""
    with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from napari_superres.core_musical import musical_class

        method = musical_class()
        height, width = movie.shape[1:]
        psf, x, y, pixels, _ = method.compute_PSF(fwhm * 1.4 / 0.5145, 1.4, 100, 10_000, 4)
        places = range(1, width + 1), range(1, height + 1)
        image, _ = method.function_MUSIC_scan_parallel(
            movie / movie.max(), *places, threshold, np.sqrt(pixels), psf, x, y, 4, 4
        )
    return np.pad(image, (4 * height - len(image)) // 2)


def richardson_lucy(mean: np.ndarray, fwhm: float, background: float, **lens: Any) -> np.ndarray:
    """200 steps, under the true PSF and background. `lens` is what the simulator was given."""
    down, across = _psf_terms(fwhm, pickle.dumps(lens))

    def spots(terms: np.ndarray, size: int) -> np.ndarray:
        """(terms, pixels, fine pixels). The grid passes the frame."""
        index = 4 * (np.arange(size)[:, None] + _REACH) + 3 - np.arange(-12, 4 * size + 12)
        return np.pad(terms, ((0, 0), (1, 1)))[:, np.clip(index + 1, 0, terms.shape[1] + 1)]

    rows = spots(down, mean.shape[0])
    columns = spots(across, mean.shape[1])

    def back(frame: np.ndarray) -> np.ndarray:
        return np.maximum(np.concatenate(rows).T @ np.concatenate(frame @ columns), 0)

    seen = back(np.ones(mean.shape)) + 1e-12
    image = np.full(seen.shape, max(float(mean.mean()) - background, 1) / 16)
    for _ in range(200):
        model = (rows @ image @ columns.swapaxes(1, 2)).sum(axis=0) + background
        image *= back(np.maximum(mean, 0) / model) / seen
    return image[12:-12, 12:-12]


@cache
def _psf_terms(fwhm: float, lens: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The simulator's PSF at steps of a fine pixel, as a sum of separable terms."""
    from colorme import simulate  # A rival that is timed must not pay for this import.

    side = 2 * _REACH + 1
    quiet = simulate.DYES["still"] | {"photons": 1e15, "background": 0} | pickle.loads(lens)
    table = np.zeros((4 * side, 4 * side))
    for row, column in np.ndindex(4, 4):
        place = _REACH + (np.array([row, column]) + 0.5) / 4
        spot = simulate.movie([place], (side, side), 1, fwhm=fwhm, rng=0, **quiet)
        table[3 - row :: 4, 3 - column :: 4] = spot.movie[0] / spot.photons[0]
    left, values, right = np.linalg.svd(table)
    kept = values > 1e-4 * values[0]
    return (left * values).T[kept], right[kept]


if __name__ == "__main__":
    rival(sys.argv[1], tifffile.imread(sys.argv[2]))
