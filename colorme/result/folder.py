"""The folder that stores a result."""

import hashlib
import json
import os
import struct
from collections.abc import Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import astuple
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..errors import InputError
from ..storage import check_format, check_target, locate, replacing_files
from .preview import preview_png
from .record import FittedModel, Judgement, Record, fitted_model
from .report import render
from .summary import facts

FORMAT = "colorme-result"
FORMAT_VERSION = 1
MANIFEST = "result.json"
_THUNDERSTORM = {"photons": "photon", "counts": "ADU"}
_FINE = ("intensity", "variance", "support", "agreement")
_IMAGES = (*_FINE, "background", "mean", "residual")
FILES = (
    *(f"{name}.tif" for name in _IMAGES),
    "points.csv",
    "thunderstorm.csv",
    "preview.png",
    "report.html",
    MANIFEST,
)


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
    images = {name: image for name in _IMAGES if (image := getattr(result, name)) is not None}
    owned = [*_owned(folder), *others] if overwrite else []
    with replacing_files(folder, FILES, owned) as staging, ThreadPoolExecutor(1) as aside:
        picture = partial(preview_png, result.mean, result.intensity, result.pixel_size)
        preview = aside.submit(picture).result if threads > 1 else picture
        for name, image in images.items():
            size = result.fine_pixel_size if name in _FINE else result.pixel_size
            stored = image.view(np.uint8) if image.dtype == bool else image
            # Only the zeros compress, which PackBits does fastest. Every TIFF reader has it.
            packing: dict[str, Any] = {"compression": "packbits", "maxworkers": threads}
            write_image(
                staging / f"{name}.tif", stored, stored.shape, stored.dtype, size, _span(result),
                **(packing if name in _FINE else {}),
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
                render(lambda _: result, (1, 1, 1), [""], [*facts(result)], chart),
                encoding="utf-8",
                errors="replace",
            )
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "colorme_version": result.version,
            "fingerprint": result._fingerprint,
            "input": input_mark(result._inputs),
            "files": sorted(path.name for path in staging.iterdir()),
            **{name: getattr(result, name) for name in _RECORDED},
            "reason_titles": result._reason_titles,
            "fitted_model": astuple(fitted_model(result)),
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


def _span(result: Record) -> float | None:
    """The seconds that the frames cover."""
    source = result.source
    start, stop = source.get("frames", (0, 0))
    step = source.get("frame_step", 1)
    return (source.get("frame_interval") or 0) * step * len(range(start, stop, step)) or None


_RECORDED = ("pixel_size", "fwhm", "noise_variance", "settings", "source", "estimates", "warnings")


def read_folder(folder: Path) -> dict[str, Any]:
    """The fields of the result that is stored there."""
    with _whole(folder):
        manifest = read_manifest(folder)
        arrays: dict[str, Any] = {
            name: tifffile.imread(locate(folder, f"{name}.tif"))
            for name in _IMAGES
            if f"{name}.tif" in manifest["files"]
        }
        arrays["support"] = arrays["support"] > 0
        fine_shape = tuple(size * manifest["settings"]["upsample"] for size in arrays["mean"].shape)
        for name, image in arrays.items():
            if image.shape != (fine_shape if name in _FINE else arrays["mean"].shape):
                raise ValueError(f"{name}.tif has the wrong size")
        if "points.csv" in manifest["files"]:
            rows = locate(folder, "points.csv").read_text().splitlines()[1:]
            arrays["points"] = np.array([row.split(",") for row in rows], float).reshape(-1, 3)
        recorded = {name: manifest[name] for name in _RECORDED}
        if isinstance(recorded["fwhm"], list):
            recorded["fwhm"] = tuple(recorded["fwhm"])
        recorded["version"] = manifest["colorme_version"]
        recorded["_fingerprint"] = manifest["fingerprint"]
        recorded["_reason_titles"] = tuple(manifest.get("reason_titles", ()))
        if "fitted_model" in manifest:
            recorded["_model"] = FittedModel(*manifest["fitted_model"])
        return arrays | recorded


def read_intensity(folder: Path) -> np.ndarray:
    with _whole(folder):
        return tifffile.imread(locate(folder, "intensity.tif"))


def read_judgement(folder: Path) -> Judgement:
    with _whole(folder):
        manifest = read_manifest(folder)
        return Judgement(
            estimates=manifest["estimates"],
            warnings=manifest["warnings"],
            _reason_titles=tuple(manifest.get("reason_titles", ())),
        )


@contextmanager
def _whole(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    # The codecs' errors are RuntimeErrors.
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        IndexError,
        RuntimeError,
        struct.error,
    ) as error:
        raise InputError(
            f"{folder} is not a whole colorme result ({error}). Give the folder that holds "
            f"{MANIFEST}, or reconstruct again."
        ) from error


def read_manifest(folder: Path) -> dict[str, Any]:
    manifest: dict[str, Any] = json.loads(locate(folder, MANIFEST).read_text())
    check_format(folder, manifest, FORMAT, FORMAT_VERSION)
    return manifest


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
