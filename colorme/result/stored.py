"""Reading a stored folder: the manifest of any format, and a result or a volume."""

import json
import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..errors import InputError
from ..formats import FORMATS, RECORDS, RESULT, VOLUME, StoredFormat
from ..optics.psf import Psf
from ..storage import check_format, locate
from .record import Header
from .upgrade import Manifest, upgrade
from .volume_record import VolumeHeader

FINE = ("intensity", "variance", "support", "agreement")
IMAGES = (*FINE, "background", "mean", "residual")
RECORDED = ("pixel_size", "fwhm", "noise_variance", "settings", "source", "estimates", "warnings")
# The codecs' errors are RuntimeErrors.
DAMAGED = OSError, ValueError, KeyError, TypeError, IndexError, RuntimeError, struct.error


def format_in(folder: Path, among: Sequence[StoredFormat] = FORMATS) -> StoredFormat | None:
    return next((one for one in among if os.path.isfile(locate(folder, one.manifest))), None)


def as_stored(folder: Path, stored_as: StoredFormat) -> Manifest:
    manifest: Manifest = json.loads(locate(folder, stored_as.manifest).read_text())
    check_format(folder, manifest, stored_as.name, stored_as.version)
    return manifest


def read_manifest(folder: Path, among: Sequence[StoredFormat]) -> Manifest:
    stored_as = format_in(folder, among) or among[0]
    return upgrade(as_stored(folder, stored_as), stored_as)


def manifest_in(folder: Path, among: Sequence[StoredFormat]) -> Manifest:
    """Empty if there is none that can be read."""
    with suppress(*DAMAGED):
        return read_manifest(folder, among)
    return {}


def has_fingerprint(manifest: Manifest, fingerprint: str | None) -> bool:
    return fingerprint is not None and manifest.get("fingerprint") == fingerprint


def own_files(folder: Path) -> list[str]:
    """Those that its result or volume wrote, by its manifest."""
    if (stored_as := format_in(folder, RECORDS)) is None:
        return []
    listed = manifest_in(folder, RECORDS).get("files", certain_files(stored_as))
    return [name for name in stored_as.own if name in listed] + [stored_as.manifest]


def certain_files(stored_as: StoredFormat) -> list[str]:
    """The names that no user's file would have."""
    return [name for name in stored_as.files if not name.endswith((".csv", ".html"))]


def read_header(folder: Path) -> Header:
    with whole_or_refused(folder):
        manifest = read_manifest(folder, RECORDS)
        kind = VolumeHeader if manifest["format"] == VOLUME.name else Header
        return kind(**_header_fields(manifest))


def read_fields(folder: Path) -> dict[str, Any]:
    """Of the result or the volume that is stored there."""
    with whole_or_refused(folder):
        manifest = read_manifest(folder, RECORDS)
        fields: dict[str, Any] = {
            name: read_image(folder, name) for name in IMAGES if f"{name}.tif" in manifest["files"]
        }
        _check_sizes(fields, manifest)
        if manifest["format"] == RESULT.name:
            fields["support"] = fields["support"] > 0
            fields["_window"] = manifest["window"]
        if "points.csv" in manifest["files"]:
            rows = locate(folder, "points.csv").read_text().splitlines()[1:]
            fields["points"] = np.array([row.split(",") for row in rows], float).reshape(-1, 3)
        return fields | _header_fields(manifest)


def _check_sizes(images: dict[str, np.ndarray], manifest: Manifest) -> None:
    coarse = images["mean"].shape[-2:]
    fine = tuple(side * manifest["settings"]["upsample"] for side in coarse)
    if manifest["format"] == VOLUME.name:
        coarse = len(manifest["estimates"]["plane_gains"]), *coarse
        fine = len(manifest["z"]), *fine
    for name, image in images.items():
        if image.shape != (fine if name in FINE else coarse):
            raise ValueError(f"{name}.tif has the wrong size")


def _header_fields(manifest: Manifest) -> dict[str, Any]:
    recorded = {name: manifest[name] for name in RECORDED}
    if isinstance(recorded["fwhm"], list):
        recorded["fwhm"] = tuple(recorded["fwhm"])
    recorded["version"] = manifest["colorme_version"]
    recorded["_fingerprint"] = manifest["fingerprint"]
    recorded["_reason_titles"] = tuple(manifest["reason_titles"])
    if manifest["psf"]:
        recorded["_psf"] = Psf.from_stored(manifest["psf"])
    if manifest["format"] == VOLUME.name:
        recorded["z"] = np.array(manifest["z"])
        recorded["axial_fwhm"] = manifest["axial_fwhm"]
    return recorded


def read_image(folder: Path, name: str) -> np.ndarray:
    with whole_or_refused(folder), tifffile.TiffFile(locate(folder, f"{name}.tif")) as file:
        page = file.pages.first
        # tifffile would fill a compressed strip that is cut short with zeros.
        if page.dataoffsets[-1] + page.databytecounts[-1] > file.filehandle.size:
            raise ValueError(f"{name}.tif is cut short")
        return file.asarray()


def image_of(result: Header | Path, name: str) -> np.ndarray:
    """Of one that is in memory, or in its folder."""
    return read_image(result, name) if isinstance(result, Path) else getattr(result, name)


def total_intensity(header: Header, result: Header | Path) -> float:
    """The first releases did not keep it."""
    if "total_intensity" in header.estimates:
        return header.estimates["total_intensity"]
    return float(image_of(result, "intensity").sum(dtype=float))


@contextmanager
def whole_or_refused(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except DAMAGED as error:
        stored_as = format_in(folder) or RESULT
        kind = "colorme result" if stored_as in RECORDS else "series"
        raise InputError(
            f"{folder} is not a whole {kind} ({error}). Give the folder that holds "
            f"{stored_as.manifest}, or reconstruct again."
        ) from error
