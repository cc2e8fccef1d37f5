"""What is asked for, and what is known once the frames are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..covariance.camera import Camera, PixelMaps, Readout
from ..covariance.saturation import clipped_pixels
from ..covariance.sums import Sums
from ..errors import SettingsError
from ..motion.places import Box
from ..optics.alignment import Alignment, fit_alignment
from ..optics.calibration import FIRST_WINDOW, GivenOptics, stated_optics
from ..optics.field import Field
from ..optics.focus import UNEVEN_FOCUS
from ..optics.given import given_optics
from ..optics.optics import Optics
from ..optics.patches import Patch
from ..optics.psf import Psf
from ..optics.psf_fit import FittedPsf
from ..optics.tiles import Tile
from ..optics.width import MeasuredWidth
from ..options import ReadOptions, Width
from ..read.pixel_maps import PixelMap, read_map
from ..read.source import Source
from ..read.splitter import check_split
from ..settings import Settings, choose

_FADE = 3  # sigmas of the PSF, on either side of the line between two tiles


@dataclass(frozen=True)
class SharedModel:
    """What one movie chose, for others to take over. `origin` is FIRST_WINDOW or BATCH."""

    fwhm: Width
    psf: Psf | None
    regularisation: float | None
    origin: str


@dataclass(frozen=True)
class Job:
    """Everything but the frames that decides a result.

    regularisation : the prior's, before `ridge` scales it, if another result has chosen it.
    maps : the offset and the gain of each pixel, if given. `settings` has their typical values.
    readout : the camera's, if the whole movie has told it.
    alignment : of each channel to the first, if beads were given.
    shared_by : where `regularisation` was chosen.
    is_part : whether its frames are one of the windows that were asked for.
    moving : the places that more frames have shown to move.
    """

    given: GivenOptics
    preset: str
    settings: Settings
    resolution: bool = False
    regularisation: float | None = None
    maps: tuple[PixelMap, ...] = ()
    readout: Readout | None = None
    alignment: Alignment | None = None
    shared_by: str = FIRST_WINDOW
    is_part: bool = False
    moving: Sequence[Box] = ()

    def sharing(self, model: SharedModel, source: Source) -> "Job":
        """A width that the user has stated for this `source` stands."""
        given = replace(self.given, borrowed=model.psf)
        if stated_optics(given, source) is None:
            given = replace(given, fwhm=model.fwhm, borrowed_from=model.origin)
        return replace(
            self, given=given, regularisation=model.regularisation, shared_by=model.origin
        )

    def on_its_own(self) -> "Job":
        """For a window that the first one's PSF does not suit."""
        given = replace(
            self.given, fwhm=None, borrowed=None, borrowed_from="", declined=self.given.fwhm
        )
        return replace(self, given=given, regularisation=None)

    def camera(self, source: Source, shape: tuple[int, ...]) -> Camera:
        """For frames of this shape, which were cut from `source`."""
        if not self.maps:
            return Camera(self.readout)
        typical = self.settings
        images = {one.name: one.over(source, shape) for one in self.maps}
        scale = typical.gain / images.get("gain", np.full(shape, typical.gain))
        shift = typical.offset - scale * images.get("offset", typical.offset)
        return Camera(self.readout, PixelMaps(scale, shift))


def motion_bias(sums: Sums, optics: Optics) -> float:
    """The share by which the motion that is left can narrow the measured PSF."""
    return sums.log.typical_nonrigid_motion() / optics.psf_sigma / 2


@dataclass(frozen=True)
class CalibratedMovie:
    """A movie's statistics, with the optics that go with them. `model` is the PSF to fit with.

    max_lag : the furthest that the result may depend on.
    fitted, field : how the PSF's shape was found, and how it varies over the frame.
    """

    sums: Sums
    usable: np.ndarray
    job: Job
    optics: Optics
    model: Optics
    fwhm_origin: str
    measured: MeasuredWidth | None
    max_lag: int
    fitted: FittedPsf | None = None
    field: Field | None = None

    def model_at(self, place: Patch) -> Optics:
        return replace(self.model, local=self.field.at(place)) if self.field else self.model

    def join(
        self, tile: Tile, whole: np.ndarray, part: np.ndarray, q: int = 1, margin: int = 0
    ) -> None:
        """Put a tile's image in its place. Tiles that have different PSFs fade into each other."""
        if self.field:
            tile.blend(whole, part, q, margin, _FADE * self.model.psf_sigma)
        else:
            tile.paste(whole, part, q, margin)

    @property
    def settings(self) -> Settings:
        return self.job.settings

    @cached_property
    def clipped(self) -> np.ndarray:
        """The usable pixels that saturate."""
        return np.asarray(clipped_pixels(self.sums) & self.usable)

    @property
    def thick(self) -> bool:
        """Whether the blinking shows that some of the sample is out of focus."""
        width = self.measured
        return width is not None and max(width.spread, width.long_lag_widening) > UNEVEN_FOCUS


def plan(
    pixel_size: Any,
    fwhm: Any,
    preset: str,
    resolution: bool,
    options: Mapping[str, Any],
    has_depth: bool = False,
) -> tuple[Job, dict[str, Any]]:
    """Sort options into a job and those for `open_movie`."""
    rest = dict(options)
    wanted = {name: rest.pop(name) for name in ReadOptions.__annotations__ if name in rest}
    na, wavelength, psf = (rest.pop(name, None) for name in ("na", "wavelength", "psf"))
    given = given_optics(pixel_size, fwhm, na, wavelength, psf, has_depth)
    beads = rest.pop("align", None)
    maps = tuple(filter(None, (read_map(name, rest.get(name)) for name in ("offset", "gain"))))
    settings = choose(preset, rest | {one.name: one.typical for one in maps})
    check_split(wanted.get("split"))
    alignment = None if beads is None else fit_alignment(beads, wanted.get("split"))
    if alignment and any(alignment.mirrors):
        wanted["mirrors"] = alignment.mirrors
    return Job(given, preset, settings, bool(resolution), maps=maps, alignment=alignment), wanted


def check_covariance(sums: Sums, job: Job) -> None:
    """Refuse what needs the frames again."""
    if job.settings.detrend != sums.detrend:
        raise needs_frames_error(f"detrend={job.settings.detrend}")
    if job.settings.average not in (None, sums.log.averaged):
        raise needs_frames_error(f"average={job.settings.average}")
    if job.maps and (sums.log.corrected or sums.log.crosstalk):
        raise SettingsError(
            f"An image for {job.maps[0].name} must act before drift and crosstalk are corrected. "
            "Give the movie, not its covariance."
        )
    if job.resolution:
        raise SettingsError(
            "Measuring resolution needs the frames. Give the movie, not its covariance."
        )


def needs_frames_error(option: str) -> SettingsError:
    return SettingsError(
        f"{option} acts while frames are read, and this covariance was made without it. "
        "Give it to colorme.accumulate."
    )
