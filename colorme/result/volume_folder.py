"""A stored volume's format: writing its folder, and reading it."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..errors import InputError
from ..spooling import each_image
from ..storage import check_format, check_target, locate, own_names, replacing_files
from .folder import input_mark, write_image
from .preview import png_bytes
from .stored import RECORDED, header_fields, whole_or_refused
from .volume_record import VolumeHeader, VolumeRecord
from .volume_report import detail_section, overview_section, volume_page
from .volume_views import views_of

FORMAT = "colorme-volume"
FORMAT_VERSION = 1
MANIFEST = "volume.json"
_IMAGES = ("intensity", "mean", "residual")
FILES = (*(f"{name}.tif" for name in _IMAGES), "preview.png", "report.html", MANIFEST)


def write_volume(
    volume: VolumeRecord, folder: Path, overwrite: bool, report: bool, white: float | None = None
) -> None:
    check_target(folder, FILES, overwrite, volume._inputs)
    with replacing_files(folder, FILES, own_files(folder) if overwrite else []) as staging:
        for name in _IMAGES:
            image = getattr(volume, name)
            is_fine = name == "intensity"
            size = volume.fine_pixel_size if is_fine else volume.pixel_size
            step = volume.layer_step if is_fine else volume.settings["z_step"]
            extra = {"axes": "ZYX", "spacing": step / 1000}
            if is_fine:  # Or ImageJ takes its white from the first layer, which is mostly empty.
                extra |= {"min": 0, "max": volume.peak}
            write_image(
                staging / f"{name}.tif",
                each_image(image),
                image.shape,
                image.dtype,
                size,
                None,
                extra,
            )
        views = views_of(volume, white)
        (staging / "preview.png").write_bytes(png_bytes(views.sheet))
        if report:
            sections = overview_section(volume, views), detail_section(volume)
            page = volume_page(volume.source.get("name") or "volume", sections)
            (staging / "report.html").write_text(page, encoding="utf-8", errors="replace")
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "colorme_version": volume.version,
            "fingerprint": volume._fingerprint,
            "input": input_mark(volume._inputs),
            "files": own_names(staging),
            "shape": volume.intensity.shape,
            "z": volume.z.tolist(),
            "axial_fwhm": volume.axial_fwhm,
            **{name: getattr(volume, name) for name in RECORDED},
            "reason_titles": volume._reason_titles,
        }
        (staging / MANIFEST).write_text(json.dumps(manifest, indent=1, allow_nan=False))


def own_files(folder: Path) -> list[str]:
    """Those that the folder's volume wrote. With a damaged manifest, all that it may have."""
    with suppress(InputError, OSError, ValueError, KeyError, TypeError):
        return [*{*read_manifest(folder)["files"]}.intersection(FILES), MANIFEST]
    return [*FILES] if locate(folder, MANIFEST).exists() else []


def is_finished(folder: Path, fingerprint: str | None, report: bool) -> bool:
    """Whether this very volume is there, whole."""
    with suppress(InputError, OSError, ValueError, KeyError, TypeError):
        manifest = read_manifest(folder)
        names = {*manifest["files"], *["report.html"] * report}
        is_whole = all(locate(folder, name).is_file() for name in names)
        return is_whole and fingerprint is not None and manifest["fingerprint"] == fingerprint
    return False


def read_manifest(folder: Path) -> dict[str, Any]:
    manifest: dict[str, Any] = json.loads(locate(folder, MANIFEST).read_text())
    check_format(folder, manifest, FORMAT, FORMAT_VERSION)
    return manifest


def read_volume_header(folder: Path) -> VolumeHeader:
    with whole_or_refused(folder, MANIFEST):
        return VolumeHeader(**_header_fields(read_manifest(folder)))


def read_volume(folder: Path) -> dict[str, Any]:
    """The fields of the volume that is stored there."""
    with whole_or_refused(folder, MANIFEST):
        manifest = read_manifest(folder)
        images = {name: tifffile.imread(locate(folder, f"{name}.tif")) for name in _IMAGES}
        fine = tuple(manifest["shape"])
        sides = (side // manifest["settings"]["upsample"] for side in fine[1:])
        coarse = (len(manifest["estimates"]["plane_gains"]), *sides)
        for name, image in images.items():
            if image.shape != (fine if name == "intensity" else coarse):
                raise ValueError(f"{name}.tif has the wrong size")
        return images | _header_fields(manifest)


def _header_fields(manifest: dict[str, Any]) -> dict[str, Any]:
    return header_fields(manifest) | {
        "z": np.array(manifest["z"]),
        "axial_fwhm": manifest["axial_fwhm"],
    }
