"""Small movies for the tests of series and batches."""

import csv
from functools import cache

import numpy as np
import tifffile

from colorme import simulate

SHAPE = (24, 24)
QUICK = {"upsample": 2, "workers": 1}
EMITTERS = simulate.cell((40, 40), rng=1) - 8


@cache
def film(seed=0, frames=30, shift=(0, 0), **filming):
    dye = simulate.DYES["switchable"] | {"photons": 150, "psf": "airy"} | filming
    movie = simulate.movie(EMITTERS + shift, SHAPE, frames, rng=seed, **dye).movie.astype("f4")
    movie.flags.writeable = False
    return movie


def jittering():
    """Still filaments on the left, and a bright vesicle that jumps about row 12 and column 32."""
    filaments = simulate.filaments((24, 12), 2, rng=1)
    dye = simulate.DYES["switchable"] | {"photons": 150}
    movie = simulate.movie(filaments[filaments[:, 1] < 12], (24, 44), 400, rng=0, **dye).movie
    rng = np.random.default_rng(0)
    places = rng.normal((12, 32), 0.7, (len(movie), 2))
    squares = ((np.indices((24, 44)) - places[..., None, None]) ** 2).sum(axis=1)
    return (movie + rng.poisson(800 * np.exp(-squares / 2))).astype("f4")


def blank(frames=30):
    return np.random.default_rng(9).poisson(50, (frames, *SHAPE)).astype("f4")


def burst_times(*lengths, every=60):
    return np.concatenate([every * n + 0.01 * np.arange(one) for n, one in enumerate(lengths)])


def write_ome(path, movie, times=None, axes=None, **metadata):
    """Of 100 nm pixels. `times` has one for each frame, or for each plane."""
    metadata |= {"axes": axes or "TCYX"[: movie.ndim - 2] + "YX"}
    metadata |= {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    if times is not None:
        planes = np.repeat(times, movie[..., 0, 0].size // np.size(times))
        metadata["Plane"] = metadata.get("Plane", {}) | {"DeltaT": planes.tolist()}
    path.parent.mkdir(exist_ok=True)
    tifffile.imwrite(path, movie, ome=True, photometric="minisblack", metadata=metadata)
    return path


def rows_of(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def no_chart(result, channel):
    """In place of the report's test chart, which takes seconds."""
    return {"channel": channel, "picture": "", "text": ""}
