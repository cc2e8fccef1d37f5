"""Files, result folders and the sample, as layers."""

import re
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

import dask.array
import numpy as np

import colorme

from .layers import COLOURS, Layer, result_layers

_MANIFESTS = ("result.json", "series.json", "time_lapse.json")


def get_reader(path: str | list[str]) -> Callable[[Any], list[Layer]] | None:
    """None for what is no movie, such as a single image, so that another reader takes it."""
    if not isinstance(path, str):
        return None
    if any(Path(path, name).is_file() for name in _MANIFESTS):
        return _read_result
    try:
        colorme.survey(path)
    except colorme.ResourceError:
        return _read_movie  # It says which package to install.
    except colorme.ColormeError:
        return None
    return _read_movie


def sample() -> list[Layer]:
    shape, simulate = (64, 64), colorme.simulate
    movie = simulate.movie(simulate.cell(shape, rng=4), shape, rng=0).movie
    details = {"name": "blinking cell", "scale": (1, 100, 100), "units": ("pixel", "nm", "nm")}
    return [(movie, details, "image")]


def _read_result(path: str) -> list[Layer]:
    return result_layers(colorme.load(path), Path(path).name)


def _read_movie(path: str) -> list[Layer]:
    """A layer for each position and channel. No frame is read until it is shown."""
    source, question = colorme.survey(path)
    sizes = {axis: int(size) for axis, size in re.findall(r"(\w)=(\d+)", source["axes"])}
    # With no axis labelled as time, the one long axis is time whatever its label.
    channels = range(sizes["C"]) if question and "C" in sizes else [None]
    planes = range(sizes["Z"]) if "Z" in sizes and "T" in sizes else [None]
    layers: list[Layer] = []
    for position in count() if question and "position" in question else [None]:
        for channel in channels:
            chosen = {"position": position, "channel": channel}
            try:
                movies = [
                    colorme.open_movie(path, z=z, position=position, channel=channel)
                    for z in planes
                ]
            except colorme.InputError:
                if not position:
                    raise
                return layers
            layers.append(_layer(path, movies, {k: v for k, v in chosen.items() if v is not None}))
    return layers


def _layer(path: str, movies: list[Any], chosen: dict[str, int]) -> Layer:
    first = movies[0]
    meta = np.empty((0, 0, 0), first.dtype)
    planes = [dask.array.from_array(one, (1, -1, -1), name=False, meta=meta) for one in movies]
    data = dask.array.stack(planes, axis=1) if len(planes) > 1 else planes[0]
    low, high = np.percentile(first[len(first) // 2], [0.5, 99.9])
    details = {
        "name": " ".join([Path(path).stem, *(f"{name} {n}" for name, n in chosen.items())]),
        "scale": [1] * (data.ndim - 2) + [first.pixel_size or 1] * 2,
        "units": ["pixel"] * (data.ndim - 2) + ["nm" if first.pixel_size else "pixel"] * 2,
        "contrast_limits": (low, max(high, low + 1e-9)),
        "rgb": False,
        "metadata": {"colorme": {"path": path, "chosen": chosen}},
    }
    if "channel" in chosen:
        details |= {"colormap": COLOURS[chosen["channel"] % len(COLOURS)], "blending": "additive"}
    return data, details, "image"
