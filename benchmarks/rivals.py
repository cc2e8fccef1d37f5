"""SRRF and eSRRF from NanoPyx, at their default settings and a magnification of 4.

As a script, `rivals.py METHOD FILE` processes a TIFF, so that a whole process can be timed.
"""

import contextlib
import importlib.util
import io
import sys
import warnings

import numpy as np
import tifffile

AVAILABLE = importlib.util.find_spec("nanopyx") is not None
NAMES = ("SRRF", "eSRRF")


def rival(name: str, movie: np.ndarray) -> np.ndarray:
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from nanopyx import methods

        image = np.asarray(getattr(methods, name)(movie.astype(np.float32), magnification=4))
    return image.mean(axis=0) if image.ndim == 3 else image


if __name__ == "__main__":
    rival(sys.argv[1], tifffile.imread(sys.argv[2]))
