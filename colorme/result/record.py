"""A result's data, apart from what can be done with it."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..diagnostics import Diagnostic
from ..estimates import Estimates
from ..motion.places import Box, within
from ..optics.psf import RADIUS, Psf
from ..options import Width
from ..read.source import Source, start_time


@dataclass(frozen=True)
class Failure:
    """Why the frames of `source` gave no result."""

    error: str
    source: Source


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Header:
    """All of a result but its images: what ``result.json`` holds."""

    estimates: Estimates
    warnings: list[str]
    noise_variance: float
    pixel_size: float
    fwhm: Width
    settings: dict[str, Any]
    source: Source
    version: str | None = None
    _reason_titles: tuple[str, ...] = ()
    _fingerprint: str | None = None
    _psf: Psf | None = None
    _diagnostics: tuple[Diagnostic, ...] = ()  # They are not stored.

    @property
    def verdict(self) -> str:
        """One of "sound", "doubtful" and "not to be used". A result of 0.1 is "not judged"."""
        return self.estimates["verdict"]

    @property
    def reasons(self) -> list[str]:
        """The warnings that stand against the result, the gravest first."""
        return list(self.estimates["reasons"])

    @property
    def resolution(self) -> float | None:
        """In nm, the least distance at which two lines separate. None if it is withheld."""
        return self.estimates.get("resolution", {}).get("nm")

    @property
    def period(self) -> float | None:
        """In nm, that of the finest grating that keeps half its contrast, unless it is withheld."""
        return self.estimates.get("resolution", {}).get("period_nm")

    @property
    def section(self) -> float | None:
        """In nm, the thickness of the optical section that a refined picture shows."""
        return self.estimates.get("section_nm")

    @property
    def fine_pixel_size(self) -> float:
        """In nm."""
        return self.pixel_size / int(self.settings["upsample"])

    @property
    def frames(self) -> tuple[int, int]:
        """Where its frames start and stop in the file."""
        start, stop = self.source.get("frames", (0, self.estimates["frames"]))
        return start, stop

    @property
    def unit(self) -> str:
        """Of the intensity, a frame: "photons" if a gain was given, and else "counts"."""
        # The offset goes with the background, so the gain alone makes photons of the intensity.
        known = self.settings["gain"] != 1 or "gain" in self.estimates.get("pixel_maps", ())
        return "photons" if known else "counts"

    @property
    def time(self) -> float | None:
        """The seconds from the file's first frame to its own first, if the file says."""
        return start_time(self.source)

    @property
    def width_limit(self) -> float:
        """In nm, the least width that can be measured: the resolution or, without one, the PSF."""
        stated = self.resolution if "withheld" in self.estimates.get("resolution", {}) else None
        return stated or float(np.max(self.fwhm))

    @property
    def line_thickness(self) -> float:
        """In nm, over which a profile averages unless it is told, to smooth the mottling."""
        return 2 * float(np.mean(self.fwhm))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Record(Header):
    """`Result` explains the fields. `_window` is its number in a time lapse."""

    intensity: np.ndarray
    support: np.ndarray
    variance: np.ndarray
    background: np.ndarray
    mean: np.ndarray
    residual: np.ndarray
    points: np.ndarray | None = None
    agreement: np.ndarray | None = None
    _inputs: tuple[Path, ...] = ()
    _emitters_variance: np.ndarray | None = None
    _window: int | None = None

    @property
    def psf(self) -> np.ndarray:
        """The PSF of the frame as a whole, on the fine grid. It sums to 1.

        Its sides are odd, and its middle pixel lies on the emitter.
        """
        psf = psf_of(self)
        q = self.settings["upsample"]
        radius = math.ceil(q * RADIUS * max(psf.width))
        image = np.maximum(psf.image(radius, 1 / q, pixel=1 / q), 0)
        return np.asarray(image / image.sum())

    @property
    def blurred(self) -> np.ndarray:
        """(qH, qW) bool: where something moved too fast to follow. Do not measure there."""
        boxes = np.multiply(blurred_places(self), self.settings["upsample"])
        return within(boxes.tolist(), self.intensity.shape)

    @property
    def field(self) -> tuple[float, float]:
        """The picture's width and height in nm."""
        return self.mean.shape[1] * self.pixel_size, self.mean.shape[0] * self.pixel_size


def blurred_places(result: Header) -> list[Box]:
    motion = result.estimates.get("motion")
    return motion["blurred"] if motion else []


def psf_of(result: Header) -> Psf:
    """The published model's is a Gaussian. Before 0.16, any other had just a width and a shape."""
    if result._psf:
        return result._psf
    fwhm = result.estimates.get("mean_frame_fwhm", result.fwhm)
    rows, columns = (np.broadcast_to(fwhm, 2) / result.pixel_size).tolist()
    return Psf((rows, columns), result.estimates.get("diffraction") or 0.0)
