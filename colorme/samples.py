"""The simulated files that the tutorial works on."""

import io
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from . import simulate
from .storage import check_target, replacing_file

_SHAPE = (40, 40)
_COLOUR_SHIFT = (0, 1)  # pixels by which the second channel lies off the first
_NAMES = "movie.tif", "day1/cell1.tif", "day1/cell2.tif", "two.tif", "beads.tif", "live.ome.tif"
_STUDY = [f"{group}/cell{n}.ome.tif" for group in ("control", "treated") for n in (1, 2)]
_SHAPES = "RoiSet.zip"
_BURSTS = 3
_BURST_LENGTH = 50  # frames of 10 ms. A burst begins every minute.
_TREATMENT_SHIFT = 0.8  # pixels by which the treatment moves the second colour off the first


def write_samples(folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
    """Simulate the files that the tutorial works on.

    They are ``movie.tif``; two more movies in ``day1``; ``two.tif``, whose two channels lie a pixel
    apart; and ``beads.tif``, which shows that shift; and ``live.ome.tif``, a cell whose parts move.
    ``control`` and ``treated`` each hold two
    cells of a study, filmed in bursts in two such colours, and ``RoiSet.zip`` has shapes to measure
    them with. Pixels are 100 nm, and the PSF 229 nm wide.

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
    names = *_NAMES, *_STUDY, _SHAPES
    check_target(folder, names, overwrite)
    cells = [simulate.cell(_SHAPE, rng=seed) for seed in (1, 2, 3)]
    movies = [_film(cell, seed) for seed, cell in enumerate(cells, 1)]
    two_colours = np.stack([movies[0], _film(cells[0] + _COLOUR_SHIFT, 4)], axis=1)
    images = [*((movie, "TYX") for movie in movies), (two_colours, "TCYX"), (_beads(), "CYX")]
    contents = [_tiff(image, imagej=True, metadata={"axes": axes}) for image, axes in images]
    contents.append(_living_cell())
    contents += [_study_cell(n, name.startswith("treated")) for n, name in enumerate(_STUDY)]
    contents.append(_roi_set())
    paths = [folder / name for name in names]
    for path, content in zip(paths, contents, strict=True):
        with replacing_file(path, overwrite) as file:
            file.write(content)
    return paths


def _tiff(image: np.ndarray, **form: Any) -> bytes:
    tiff = io.BytesIO()
    tifffile.imwrite(tiff, image, **form)
    return tiff.getvalue()


def _study_cell(number: int, treated: bool) -> bytes:
    """A cargo on its tracks, which the treatment moves 80 nm to the right, and bleaches."""
    rng = np.random.default_rng(number)
    upright = np.column_stack([np.linspace(0, 40, 800), rng.normal(8, 0.1, 800)])
    tracks = np.vstack([upright, simulate.filaments((40, 24), 3, rng=rng) + (0, 16)])
    tracks = tracks[(tracks[:, 1] > 14) | (np.arange(len(tracks)) < len(upright))]
    cargo = tracks + _COLOUR_SHIFT + (0, _TREATMENT_SHIFT * treated)
    frames = _BURSTS * _BURST_LENGTH
    dye: dict[str, Any] = simulate.DYES["switchable"] | {
        "photons": 150,
        "bleach_time": 300 if treated else 1500,
    }
    channels = [
        simulate.movie(emitters, _SHAPE, frames, psf="airy", rng=rng, **dye).movie
        for emitters in (tracks, cargo)
    ]
    bursts, within = np.divmod(np.arange(frames).repeat(2), _BURST_LENGTH)
    planes: dict[str, Any] = {
        "DeltaT": 60.0 * bursts + 0.01 * within,
        "PositionX": 250.0 * number,
        "PositionY": 0.0,
    }
    metadata = {
        "axes": "TCYX",
        "PhysicalSizeX": 0.1,
        "PhysicalSizeY": 0.1,
        "Channel": {"Name": ["tracks", "cargo"]},
        "Plane": {
            name: np.broadcast_to(one, 2 * frames).round(3).tolist() for name, one in planes.items()
        },
    }
    counts = np.rint(np.stack(channels, axis=1)).clip(0).astype(np.uint16)
    return _tiff(counts, ome=True, metadata=metadata)


def _living_cell() -> bytes:
    """Mitochondria that glide, and a vesicle that overtakes them, beside still filaments."""
    rng = np.random.default_rng(5)
    gliding = simulate.mitochondria((32, 48), rng=rng) + (2, 2)
    vesicle = rng.normal((40, 8), 0.4, (150, 2))
    still = simulate.filaments((16, 64), 2, rng=rng)
    still = still[(still[:, 0] > 0) & (still[:, 0] < 16)] + (48, 0)
    bending = np.column_stack([3 * np.sin(gliding[:, 1] / 10), 6 + gliding[:, 0] / 5])
    travel = np.vstack([bending, np.broadcast_to((0, 20), vesicle.shape), 0 * still])
    dye: dict[str, Any] = simulate.DYES["switchable"] | {"photons": 100}
    emitters = np.vstack([gliding, vesicle, still])
    movie = simulate.movie(emitters, (64, 64), 400, psf="airy", drift=travel, rng=rng, **dye).movie
    metadata = {"axes": "TYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "TimeIncrement": 0.02}
    return _tiff(np.rint(movie).clip(0).astype(np.uint16), ome=True, metadata=metadata)


def _roi_set() -> bytes:
    """As Fiji's ROI Manager saves what was drawn on a result."""
    from roifile import ROI_TYPE, ImagejRoi

    line = ImagejRoi(roitype=ROI_TYPE.LINE, name="across", x1=8, y1=80, x2=56, y2=80)
    box = ImagejRoi(roitype=ROI_TYPE.RECT, name="cell", left=12, top=12, right=148, bottom=148)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for roi in (line, box):
            archive.writestr(f"{roi.name}.roi", roi.tobytes())
    return content.getvalue()


def _film(emitters: np.ndarray, seed: int) -> np.ndarray:
    return simulate.movie(emitters, _SHAPE, psf="airy", rng=seed).movie


def _beads() -> np.ndarray:
    places = np.array([(row, column) for row in (7, 20, 33) for column in (6, 19, 32)])
    channels = [
        simulate.movie(places + shift, _SHAPE, 1, photons=3e4, steady=1, snr=None, rng=n).movie[0]
        for n, shift in enumerate([(0, 0), _COLOUR_SHIFT])
    ]
    return np.stack(channels)
