"""Other methods, on a grid 4 times finer, for pixels of 100 nm.

As a script, `rivals.py METHOD FILE` processes a TIFF, so that a whole process can be timed.
"""

import contextlib
import importlib.util
import io
import sys
import warnings

import numpy as np
import tifffile
from scipy import special

AVAILABLE = importlib.util.find_spec("nanopyx") is not None
HAS_MUSICAL = importlib.util.find_spec("napari_superres") is not None
NAMES = ("SRRF", "eSRRF")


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

        method, (height, width) = musical_class(), movie.shape[1:]
        psf, x, y, pixels, _ = method.compute_PSF(fwhm * 1.4 / 0.5145, 1.4, 100, 10_000, 4)
        places = range(1, width + 1), range(1, height + 1)
        image, _ = method.function_MUSIC_scan_parallel(
            movie / movie.max(), *places, threshold, np.sqrt(pixels), psf, x, y, 4, 4
        )
    return np.pad(image, (4 * height - len(image)) // 2)


def richardson_lucy(mean: np.ndarray, fwhm: float, background: float) -> np.ndarray:
    """200 steps, under the true Gaussian PSF and background. The grid passes the frame."""

    def spots(size: int) -> np.ndarray:
        offsets = np.arange(size + 1)[:, None] - (np.arange(-12, 4 * size + 12) + 0.5) / 4
        return np.diff(special.ndtr(offsets * 235.48 / fwhm), axis=0)

    rows, columns = map(spots, mean.shape)
    seen = np.outer(rows.sum(axis=0), columns.sum(axis=0)) + 1e-12
    image = np.full(seen.shape, max(float(mean.mean()) - background, 1) / 16)
    for _ in range(200):
        model = rows @ image @ columns.T + background
        image *= rows.T @ (np.maximum(mean, 0) / model) @ columns / seen
    return image[12:-12, 12:-12]


if __name__ == "__main__":
    rival(sys.argv[1], tifffile.imread(sys.argv[2]))
