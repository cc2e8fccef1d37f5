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
