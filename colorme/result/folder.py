"""Writing the folder that stores a result."""

import hashlib
import json
import os
from collections.abc import Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..errors import InputError
from ..read.source import duration
from ..storage import check_target, own_names, replacing_files
from .preview import preview_png
from .record import Record
from .report import render
from .stored import FILES, FINE, FORMAT, FORMAT_VERSION, IMAGES, MANIFEST, RECORDED, read_manifest
from .summary import facts
from .timeline import Timeline

_THUNDERSTORM = {"photons": "photon", "counts": "ADU"}


def write_folder(
    result: Record,
    folder: Path,
    overwrite: bool,
    report: bool,
    others: Collection[str] = (),
    threads: int = 1,
    chart: bool = True,
) -> None:
    """`others` are the files there of a series that this result replaces."""
    check_target(folder, FILES, overwrite, result._inputs)
    images = {name: image for name in IMAGES if (image := getattr(result, name)) is not None}
    owned = [*_owned(folder), *others] if overwrite else []
    with replacing_files(folder, FILES, owned) as staging, ThreadPoolExecutor(1) as aside:
        picture = partial(preview_png, result.mean, result.intensity, result.pixel_size)
        preview = aside.submit(picture).result if threads > 1 else picture
        for name, image in images.items():
            size = result.fine_pixel_size if name in FINE else result.pixel_size
            stored = image.view(np.uint8) if image.dtype == bool else image
            # Only the zeros compress, which PackBits does fastest. Every TIFF reader has it.
            packing: dict[str, Any] = {"compression": "packbits", "maxworkers": threads}
            write_image(
                staging / f"{name}.tif", stored, stored.shape, stored.dtype, size,
                duration(result.source), **(packing if name in FINE else {}),
            )  # fmt: skip
        if result.points is not None:
            header = "x_nm,y_nm,intensity"
            np.savetxt(staging / "points.csv", result.points, "%s", ",", header=header, comments="")
            numbers = np.arange(len(result.points)) + 1
            np.savetxt(
                staging / "thunderstorm.csv", np.column_stack([numbers, numbers**0, result.points]),
                "%d,%d,%.3f,%.3f,%.6g", comments="",
                header=f'"id","frame","x [nm]","y [nm]","intensity [{_THUNDERSTORM[result.unit]}]"',
            )  # fmt: skip
        (staging / "preview.png").write_bytes(preview())
        if report:
            (staging / "report.html").write_text(
                render(
                    Timeline((1, 1, 1), [""], [result], {}),
                    lambda _: result,
                    [*facts(result)],
                    chart,
                ),
                encoding="utf-8",
                errors="replace",
            )
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "colorme_version": result.version,
            "fingerprint": result._fingerprint,
            "input": input_mark(result._inputs),
            "files": own_names(staging),
            **{name: getattr(result, name) for name in RECORDED},
            "window": result._window,
            "reason_titles": result._reason_titles,
            "psf": result._psf and asdict(result._psf),
        }
        (staging / MANIFEST).write_text(json.dumps(manifest, indent=1, allow_nan=False))


def _owned(folder: Path) -> list[str]:
    """The files that the folder's result wrote. Without a manifest, the names that only it uses."""
    with suppress(InputError, OSError, ValueError, KeyError, TypeError):
        return [*read_manifest(folder)["files"], MANIFEST]
    return [name for name in FILES if not name.endswith((".csv", ".html"))]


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
