"""A reconstruction, and the folder that stores it."""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from . import __version__
from .errors import InputError
from .optics import Width
from .storage import check_format, check_target, locate, replacing_files

FORMAT = "colorme-result"
FORMAT_VERSION = 1
MANIFEST = "result.json"
_FINE = ("intensity", "variance", "support", "agreement")
_IMAGES = (*_FINE, "background", "mean", "residual")
FILES = (*(f"{name}.tif" for name in _IMAGES), "points.csv", "preview.png", "report.html", MANIFEST)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """Counts are the camera's or, if `offset` and `gain` were given, photons. Lengths are in nm.

    intensity, support, variance : (qH, qW): counts per frame, Ω, and the temporal variance r.
    background, mean, residual : (H, W). residual = mean - background - blurred intensity.
    noise_variance : that of a typical pixel in one frame.
    pixel_size, fwhm : as used. `fwhm` is a pair if rows and columns differ.
    settings, source, estimates, warnings : the options, what was read, figures that say how far
        to trust the result, and the doubts in words.
    points : (N, 3) of x, y and intensity if emitters were merged, as by preset="points".
    agreement : (qH, qW) from 0 to 1, if resolution was measured.
    """

    intensity: np.ndarray
    support: np.ndarray
    variance: np.ndarray
    background: np.ndarray
    mean: np.ndarray
    residual: np.ndarray
    noise_variance: float
    pixel_size: float
    fwhm: Width
    settings: dict[str, Any]
    source: dict[str, Any]
    estimates: dict[str, Any]
    warnings: list[str]
    points: np.ndarray | None = None
    agreement: np.ndarray | None = None
    _inputs: tuple[Path, ...] = field(default=())
    _fingerprint: str | None = None

    @property
    def fine_pixel_size(self) -> float:
        return self.pixel_size / int(self.settings["upsample"])

    @property
    def resolution(self) -> float | None:
        """By Fourier ring correlation, if it was asked for and could be measured."""
        return self.estimates.get("resolution", {}).get("nm")  # type: ignore[no-any-return]

    def save(
        self, folder: str | os.PathLike[str], *, overwrite: bool = False, report: bool = False
    ) -> None:
        """Write the folder, whole or not at all. `report` adds a self-contained `report.html`."""
        folder = Path(folder)
        check_target(folder, FILES, overwrite, self._inputs)
        images = {name: image for name in _IMAGES if (image := getattr(self, name)) is not None}
        with replacing_files(folder, FILES) as staging:
            for name, image in images.items():
                size = self.fine_pixel_size if name in _FINE else self.pixel_size
                stored = image.view(np.uint8) if image.dtype == bool else image
                write_image(
                    staging / f"{name}.tif", stored, stored.shape, stored.dtype, size, self._span
                )
            if self.points is not None:
                header = "x_nm,y_nm,intensity"
                np.savetxt(
                    staging / "points.csv", self.points, "%s", ",", header=header, comments=""
                )
            (staging / "preview.png").write_bytes(self._repr_png_())
            if report:
                from .report import render

                (staging / "report.html").write_text(
                    render(self), encoding="utf-8", errors="replace"
                )
            manifest = {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "colorme_version": __version__,
                "fingerprint": self._fingerprint,
                "files": sorted(path.name for path in staging.iterdir()),
                **{name: getattr(self, name) for name in _RECORDED},
            }
            (staging / MANIFEST).write_text(json.dumps(manifest, indent=1, allow_nan=False))

    @property
    def _span(self) -> float | None:
        """The seconds that the frames cover."""
        interval, (start, stop) = (
            self.source.get("frame_interval"),
            self.source.get("frames", (0, 0)),
        )
        return interval * (stop - start) if interval else None

    def _repr_png_(self) -> bytes:
        from .preview import preview_png

        return preview_png(self.mean, self.intensity, self.pixel_size)

    def __repr__(self) -> str:
        rows, columns = self.intensity.shape
        return (
            f"<colorme.Result: {rows}×{columns} pixels of {self.fine_pixel_size:g} nm, "
            f"{self.support.mean():.1%} in the support, {len(self.warnings)} warnings>"
        )


_RECORDED = ("pixel_size", "fwhm", "noise_variance", "settings", "source", "estimates", "warnings")


def load(folder: str | os.PathLike[str]) -> Result:
    """Read what `Result.save` wrote."""
    folder = Path(folder)
    try:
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
        return Result(**arrays, **recorded, _fingerprint=manifest["fingerprint"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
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
) -> None:
    """An ImageJ TIFF of one image or a time series, with its scale. `pixel_size` is in nm."""
    metadata: dict[str, Any] = {"axes": "TYX"[-len(shape) :], "unit": "um"}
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
            truncate=len(shape) == 3 and np.prod(shape, dtype=float) * 4 > 3.9e9,
        )
