"""Writing the folder that stores a result or a volume."""

import hashlib
import json
import os
from collections.abc import Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..formats import REPORT, RESULT, VOLUME
from ..read.source import duration
from ..spooling import each_image
from ..storage import check_target, own_names, replacing_files
from .preview import png_bytes, preview_png
from .record import Record
from .report.page import write_page
from .report.result_page import render
from .stored import FINE, IMAGES, RECORDED, certain_files, own_files
from .summary import facts
from .timeline import Timeline
from .upgrade import Manifest
from .volume_record import AnyRecord, VolumeRecord
from .volume_views import sheet_of

_THUNDERSTORM = {"photons": "photon", "counts": "ADU"}


def write_folder(
    result: AnyRecord,
    folder: Path,
    overwrite: bool,
    report: bool,
    others: Collection[str] = (),
    threads: int = 1,
    chart: bool = True,
) -> None:
    """`others` are the files there of a series that this result replaces."""
    stored_as = VOLUME if isinstance(result, VolumeRecord) else RESULT
    check_target(folder, stored_as.files, overwrite, result._inputs)
    owned = [*(own_files(folder) or certain_files(stored_as)), *others] if overwrite else []
    with replacing_files(folder, stored_as.files, owned) as staging:
        if isinstance(result, VolumeRecord):
            particulars = _write_volume(result, staging)
        else:
            particulars = _write_picture(result, staging, threads)
        if report:
            timeline = Timeline((1, 1, 1), [""], [result], {})
            page = render(timeline, lambda _: result, [*facts(result)], folder, chart)
            write_page(staging / REPORT, page)
        manifest = {
            "format": stored_as.name,
            "format_version": stored_as.version,
            "colorme_version": result.version,
            "fingerprint": result._fingerprint,
            "input": input_mark(result._inputs),
            "files": own_names(staging),
            **{name: getattr(result, name) for name in RECORDED},
            "reason_titles": result._reason_titles,
            **particulars,
        }
        (staging / stored_as.manifest).write_text(json.dumps(manifest, indent=1, allow_nan=False))


def _write_picture(result: Record, folder: Path, threads: int) -> Manifest:
    """It gives what the manifest must hold beside."""
    images = {name: image for name in IMAGES if (image := getattr(result, name)) is not None}
    with ThreadPoolExecutor(1) as aside:
        picture = partial(preview_png, result.mean, result.intensity, result.pixel_size)
        preview = aside.submit(picture).result if threads > 1 else picture
        for name, image in images.items():
            size = result.fine_pixel_size if name in FINE else result.pixel_size
            stored = image.view(np.uint8) if image.dtype == bool else image
            # Only the zeros compress, which PackBits does fastest. Every TIFF reader has it.
            packing: dict[str, Any] = {"compression": "packbits", "maxworkers": threads}
            write_image(
                folder / f"{name}.tif", stored, stored.shape, stored.dtype, size,
                duration(result.source), **(packing if name in FINE else {}),
            )  # fmt: skip
        (folder / "preview.png").write_bytes(preview())
    if result.points is not None:
        header = "x_nm,y_nm,intensity"
        np.savetxt(folder / "points.csv", result.points, "%s", ",", header=header, comments="")
        numbers = np.arange(len(result.points)) + 1
        np.savetxt(
            folder / "thunderstorm.csv", np.column_stack([numbers, numbers**0, result.points]),
            "%d,%d,%.3f,%.3f,%.6g", comments="",
            header=f'"id","frame","x [nm]","y [nm]","intensity [{_THUNDERSTORM[result.unit]}]"',
        )  # fmt: skip
    return {"window": result._window, "psf": result._psf and asdict(result._psf)}


def _write_volume(volume: VolumeRecord, folder: Path) -> Manifest:
    """Likewise."""
    for name in ("intensity", "mean", "residual"):
        image = getattr(volume, name)
        size = volume.fine_pixel_size if name in FINE else volume.pixel_size
        step = volume.layer_step if name in FINE else volume.settings["z_step"]
        extra = {"axes": "ZYX", "spacing": step / 1000}
        if name in FINE:  # Or ImageJ takes its white from the first layer, which is mostly empty.
            extra |= {"min": 0, "max": volume.peak}
        path = folder / f"{name}.tif"
        write_image(path, each_image(image), image.shape, image.dtype, size, None, extra)
    (folder / "preview.png").write_bytes(png_bytes(sheet_of(volume)))
    return {
        "shape": volume.intensity.shape,
        "z": volume.z.tolist(),
        "axial_fwhm": volume.axial_fwhm,
    }


def input_mark(files: Sequence[Path]) -> str | None:
    """It tells movies of one name apart, without storing where they lie."""
    return hashlib.sha256(os.fsencode(files[0].resolve())).hexdigest()[:16] if files else None


def write_image(
    path: Path,
    pixels: np.ndarray | Iterable[np.ndarray],
    shape: tuple[int, ...],
    dtype: Any,
    pixel_size: float,
    interval: float | None,
    extra: dict[str, Any] | None = None,
    **packing: Any,
) -> None:
    """An ImageJ TIFF of an image, a time series or a hyperstack. `pixel_size` is in nm."""
    metadata: dict[str, Any] = {
        "axes": {2: "YX", 3: "TYX", 5: "TZCYX"}[len(shape)],
        "unit": "um",
        **(extra or {}),
    }
    if interval:
        metadata["finterval"] = interval
    if dtype == np.uint8:
        metadata |= {"min": 0, "max": 1}
    with tifffile.TiffWriter(path, imagej=True) as file:
        file.write(
            pixels,  # type: ignore[arg-type]
            shape=shape,
            dtype=dtype,
            resolution=(1000 / pixel_size,) * 2,
            metadata=metadata,
            truncate=len(shape) > 2 and np.prod(shape, dtype=float) * 4 > 3.9e9,
            **packing,
        )
