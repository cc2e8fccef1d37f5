"""Files, result folders and the sample, as layers."""

import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import dask.array
import napari
import numpy as np
from napari.utils.notifications import show_warning
from natsort import natsorted

import colorme
from colorme.formats import FORMATS, VOLUME, VOLUME_SERIES

from .layer_metadata import ORIGIN, RANGE, Run, VolumeRun, watch_layers
from .layers import COLOURS, TITLES, Layer, Placement, marks_layers, result_layer
from .volumes import volume_layers

_MANIFESTS = [one.manifest for one in FORMATS]
_Choice = dict[str, Any]


def get_reader(path: str | list[str]) -> Callable[[Any], list[Layer]] | None:
    """None for what it cannot show, such as a single image, so that another reader takes it."""
    if not isinstance(path, str):
        return None
    if any(Path(path, name).is_file() for name in _MANIFESTS) or _is_batch(path):
        return _read_result
    file = Path(path)
    of_volumes = (file.with_name(one.manifest) for one in (VOLUME, VOLUME_SERIES))
    if file.name == "intensity.tif" and any(manifest.is_file() for manifest in of_volumes):
        return lambda _: _read_result(str(file.parent))  # Its layers are no frames of a movie.
    try:
        return _read_movie if next(_choices(path, {}, []), None) is not None else None
    except colorme.ResourceError:
        return _read_movie  # It says which package to install.


def sample() -> list[Layer]:
    shape = (64, 64)
    simulate = colorme.simulate
    movie = simulate.movie(simulate.cell(shape, rng=4), shape, rng=0).movie
    details = {"name": "blinking cell", "scale": (1, 100, 100), "units": ("pixel", "nm", "nm")}
    return [(movie, details, "image")]


def _is_batch(path: str) -> bool:
    return any(Path(path).glob("*summary.csv")) and bool(_result_folders(path))


def _result_folders(path: str) -> list[Path]:
    """The folder itself, or those of a batch's files and positions."""
    for depth in ("", "*/", "*/position_*/"):
        found = (one.parent for name in _MANIFESTS for one in Path(path).glob(depth + name))
        if folders := [one for one in found if not one.name.startswith(".")]:
            return natsorted(folders)
    return []


def _read_result(path: str) -> list[Layer]:
    """Many results lie on one another, so only the first is visible. Each channel has one white."""
    layers = []
    by_channel = defaultdict(list)
    folders = _result_folders(path)
    for folder in reversed(folders):
        title = folder.relative_to(path).as_posix() if folder != Path(path) else folder.name
        for channel, (data, details, kind) in _layers_of(colorme.load(folder), title):
            details["visible"] = folder == folders[0]
            layers.append((data, details, kind))
            by_channel[channel].append(details)
    for alike in by_channel.values():
        limits = max(details["contrast_limits"] for details in alike)
        widest = max(details["metadata"][RANGE] for details in alike)
        for details in alike:
            details["contrast_limits"] = limits
            details["metadata"][RANGE] = widest
    return _watched(layers)


def _layers_of(stored: Any, title: str) -> Iterator[tuple[str, Layer]]:
    """Each with a name for its channel."""
    if isinstance(stored, colorme.Volume | colorme.VolumeSeries):
        for layer in volume_layers(VolumeRun(stored), title):
            yield layer[1]["name"].removeprefix(title), layer
        return
    run = Run(stored)
    placement = Placement.of_file(run.first())
    for n, channel in enumerate(run.channels):
        if run.first(n) is not None:
            name = f"{title}{f' {channel}' * (len(run.channels) > 1)} colorme"
            drawn = result_layer(run, n, name, placement)
            yield channel, drawn
            yield from ((TITLES["blurred"], marks) for marks in marks_layers(drawn))


def _read_movie(path: str) -> list[Layer]:
    """A layer for each position and channel. No more than a frame is read until it is shown."""
    refusals: list[str] = []

    def without_plane(choice: _Choice) -> tuple[int, int]:
        return choice.get("position", 0), choice.get("channel", 0)

    choices = sorted(_choices(path, {}, refusals), key=without_plane)
    if refusals:
        show_warning(f"colorme passed over part of {Path(path).name}. {' '.join(refusals[:3])}")
    return _watched([_layer(path, [*planes]) for _, planes in groupby(choices, without_plane)])


def _choices(path: str, chosen: _Choice, refusals: list[str]) -> Iterator[_Choice]:
    """The options that open each of the file's movies."""
    try:
        try:
            movie = colorme.open_movie(path, **chosen)
        except colorme.InputError:
            source, _ = colorme.survey(path, **chosen)
            if "choose" not in source:
                raise
            option, count = source["choose"]
            for n in range(count):
                yield from _choices(path, {**chosen, option: n}, refusals)
            return
        with movie:
            movie[0]
        yield chosen
    except (colorme.InputError, colorme.SettingsError, colorme.SoftwareError) as error:
        about = ", ".join(f"{name} {n}" for name, n in chosen.items()).capitalize()
        refusals.append(f"{about}: {str(error).partition('. ')[0]}.")


class _Frames:
    """A movie in the machine's byte order, which napari needs. It closes when no layer holds it."""

    def __init__(self, movie: "colorme.Movie") -> None:
        self.movie = movie
        self.shape = movie.shape
        self.ndim = 3
        self.dtype = movie.dtype.newbyteorder("=")
        weakref.finalize(self, movie.close)

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.movie[key].astype(self.dtype, copy=False)


def _layer(path: str, planes: list[_Choice]) -> Layer:
    movies = [colorme.open_movie(path, **choice) for choice in planes]
    first = movies[0]
    chosen = {name: n for name, n in planes[0].items() if name != "z"}
    meta = np.empty((0, 0, 0), first.dtype.newbyteorder("="))
    lazy = [
        dask.array.from_array(_Frames(one), (1, -1, -1), name=False, meta=meta) for one in movies
    ]
    data = dask.array.stack(lazy, axis=1) if len(lazy) > 1 else lazy[0]
    frame = first[len(first) // 2].astype(float)
    low, high = np.nanpercentile(frame, [0.5, 99.9])
    # The other frames are not read, so the slider leaves room for brighter ones.
    limits = min(0, np.nanmin(frame)), max(np.nanmax(frame) + 4 * (high - low), low + 1e-9)

    def close() -> None:
        for movie in movies:
            movie.close()

    details: dict[str, Any] = {
        "name": " ".join([Path(path).stem, *(f"{name} {n}" for name, n in chosen.items())]),
        "scale": [1] * (data.ndim - 2) + [first.pixel_size or 1] * 2,
        "units": ["pixel"] * (data.ndim - 2) + ["nm" if first.pixel_size else "pixel"] * 2,
        "contrast_limits": (low, max(high, low + 1e-9)),
        "rgb": False,
        "metadata": {
            ORIGIN: {"path": path, "chosen": chosen, "data": data.name, "close": close},
            RANGE: limits,
        },
    }
    if len(planes) > 1 and (step := _z_step(path, planes)):
        details["scale"][1] = step
        details["units"][1] = "nm"
    if "channel" in chosen:
        details |= {"colormap": COLOURS[chosen["channel"] % len(COLOURS)], "blending": "additive"}
    return data, details, "image"


def _z_step(path: str, planes: list[_Choice]) -> float | None:
    """In nm, if the file states it. It is negative if the stack was taken from the top."""
    first, last = (colorme.survey(path, **planes[end])[0] for end in (0, -1))
    moved = 1000 * ((last["focus"] or 0) - (first["focus"] or 0))
    return moved / (len(planes) - 1) or first["z_step"]


def _watched(layers: list[Layer]) -> list[Layer]:
    if viewer := napari.current_viewer():
        watch_layers(viewer)
    return layers
