"""A stored result's format, and reading it."""

import json
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..errors import InputError
from ..optics.psf import Psf
from ..storage import check_format, locate
from .record import Header, Record

FORMAT = "colorme-result"
FORMAT_VERSION = 1
MANIFEST = "result.json"
FINE = ("intensity", "variance", "support", "agreement")
IMAGES = (*FINE, "background", "mean", "residual")
FILES = (
    *(f"{name}.tif" for name in IMAGES),
    "points.csv",
    "thunderstorm.csv",
    "preview.png",
    "report.html",
    MANIFEST,
)
RECORDED = ("pixel_size", "fwhm", "noise_variance", "settings", "source", "estimates", "warnings")


def read_folder(folder: Path) -> dict[str, Any]:
    """The fields of the result that is stored there."""
    with whole_or_refused(folder):
        manifest = read_manifest(folder)
        arrays: dict[str, Any] = {
            name: read_image(folder, name) for name in IMAGES if f"{name}.tif" in manifest["files"]
        }
        arrays["support"] = arrays["support"] > 0
        fine_shape = tuple(size * manifest["settings"]["upsample"] for size in arrays["mean"].shape)
        for name, image in arrays.items():
            if image.shape != (fine_shape if name in FINE else arrays["mean"].shape):
                raise ValueError(f"{name}.tif has the wrong size")
        if "points.csv" in manifest["files"]:
            rows = locate(folder, "points.csv").read_text().splitlines()[1:]
            arrays["points"] = np.array([row.split(",") for row in rows], float).reshape(-1, 3)
        return arrays | header_fields(manifest) | {"_window": manifest.get("window")}


def read_header(folder: Path) -> Header:
    with whole_or_refused(folder):
        return Header(**header_fields(read_manifest(folder)))


def header_fields(manifest: dict[str, Any]) -> dict[str, Any]:
    recorded = {name: manifest[name] for name in RECORDED}
    if isinstance(recorded["fwhm"], list):
        recorded["fwhm"] = tuple(recorded["fwhm"])
    recorded["version"] = manifest["colorme_version"]
    recorded["_fingerprint"] = manifest["fingerprint"]
    recorded["_reason_titles"] = tuple(manifest.get("reason_titles", ()))
    if psf := manifest.get("psf"):
        recorded["_psf"] = Psf.from_stored(psf)
    return recorded


def read_image(folder: Path, name: str) -> np.ndarray:
    with whole_or_refused(folder), tifffile.TiffFile(locate(folder, f"{name}.tif")) as file:
        page = file.pages.first
        # tifffile would fill a compressed strip that is cut short with zeros.
        if page.dataoffsets[-1] + page.databytecounts[-1] > file.filehandle.size:
            raise ValueError(f"{name}.tif is cut short")
        return file.asarray()


def total_intensity(header: Header, result: Record | Path) -> float:
    """The first releases did not keep it."""
    if "total_intensity" in header.estimates:
        return header.estimates["total_intensity"]
    intensity = read_image(result, "intensity") if isinstance(result, Path) else result.intensity
    return float(intensity.sum(dtype=float))


@contextmanager
def whole_or_refused(folder: Path, manifest: str = MANIFEST) -> Iterator[None]:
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
            f"{manifest}, or reconstruct again."
        ) from error


def read_manifest(folder: Path) -> dict[str, Any]:
    manifest: dict[str, Any] = json.loads(locate(folder, MANIFEST).read_text())
    check_format(folder, manifest, FORMAT, FORMAT_VERSION)
    return manifest
