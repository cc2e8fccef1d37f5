"""What the user states of a z stack, and the PSF with depth that follows from it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..errors import InputError, SettingsError
from ..options import OPTIONS
from ..read.inspection import read_channels, stated_z_step
from ..read.source import Source
from ..read.stack import FEWEST_FRAMES, flag_and_keyword
from ..read.units import typed_lengths
from ..settings import real_number, whole_number
from .bead_stack import BeadPsf, bead_psf
from .calibration import GivenOptics, pixel_size_of, stated_optics
from .depth import DepthPsf, LensPsf
from .given import bead_files
from .optics import check_optics, diffraction_fwhm
from .pupil import MEDIA, medium_of

FEWEST_PLANES = 3
_LENGTHS = (5, 1e5)  # nm


@dataclass(frozen=True, kw_only=True)
class GivenDepth:
    """The options of a volume, checked. `psf` is the bead as it was given, for its whole stack."""

    z_step: float | None = None
    plane_frames: int | None = None
    planes: int | None = None
    refractive_index: float | None = None
    section: float | None = None
    light_sheet: bool = False
    psf_step: float | None = None
    psf: Any = None


NAMES = tuple(field.name for field in fields(GivenDepth) if field.name != "psf")


def given_depth(options: Mapping[str, Any]) -> GivenDepth:
    given = {name: options[name] for name in NAMES if options.get(name) is not None}
    for name in given.keys() & {"z_step", "section", "psf_step"}:
        given[name] = _length(name, given[name])
    for name, least in (("plane_frames", FEWEST_FRAMES), ("planes", FEWEST_PLANES)):
        if name in given:
            given[name] = whole_number(name, given[name], least)
    if "refractive_index" in given:
        limits = OPTIONS["refractive_index"].limits
        given["refractive_index"] = real_number(
            "refractive_index", given["refractive_index"], *limits
        )
    depth = GivenDepth(**given, psf=options.get("psf"))
    if depth.planes and not depth.plane_frames:
        raise SettingsError(
            f"planes divides a flat stack. Give {flag_and_keyword('plane_frames')} too."
        )
    if depth.light_sheet and depth.section is None and depth.psf is None:
        raise SettingsError(
            f"Give the light sheet's thickness with {flag_and_keyword('section')}, or a bead's z "
            f"stack with {flag_and_keyword('psf')}."
        )
    return depth


def _length(name: str, value: Any) -> float:
    length = typed_lengths(name, value) if isinstance(value, str) else value
    return real_number(f"{name}, in nm (0.2 µm is 200),", length, *_LENGTHS)


def depth_psf(given: GivenOptics, depth: GivenDepth, source: Source) -> tuple[DepthPsf, str]:
    """As it is stated, and where it came from. No frame is needed."""
    if depth.psf is not None:
        return _from_bead(given, depth, source), "the bead's z stack"
    own = given.of_channel(source)
    na: Any = source.get("na") if own.na is None else own.na
    wavelength: Any = source.get("wavelength") if own.wavelength is None else own.wavelength
    if missing := [name for name, one in (("na", na), ("wavelength", wavelength)) if one is None]:
        flags = " and ".join(map(flag_and_keyword, missing))
        raise SettingsError(
            f"A volume needs the PSF in depth. Give {flags}, "
            f"or a bead's z stack with {flag_and_keyword('psf')}."
        )
    pixel_size, _ = pixel_size_of(given, source)
    optics = check_optics(pixel_size, own.fwhm or diffraction_fwhm(na, wavelength))
    medium = medium_of(na)
    index = depth.refractive_index or MEDIA[medium][1]
    if index <= na:
        raise SettingsError(
            f"An NA of {na:g} needs a refractive index above it, not {index:g}. Give that of the "
            f"immersion medium with {flag_and_keyword('refractive_index')}."
        )
    origin = f"NA {na:g}, wavelength {wavelength:g} nm and refractive index {index:g}"
    if depth.refractive_index is None:
        origin += f", taken to be {medium}'s"
    lens = LensPsf(float(na), float(wavelength), index, depth.section)
    return lens.widened_to(float(np.mean(optics.fwhm))), origin


def _from_bead(given: GivenOptics, depth: GivenDepth, source: Source) -> BeadPsf:
    fitted = stated_optics(given, source)
    assert fitted is not None
    optics, _ = fitted
    channel = source.get("channel") or 0
    file = bead_files(depth.psf)
    file = file[channel] if isinstance(file, Mapping) else file
    images, pitch = read_channels(file, labelled=True)
    planes = images[channel if channel < len(images) else 0]
    if len(planes) == 1:
        raise InputError(
            "A volume needs a z stack of the bead, not one image. Or leave psf out, and give "
            f"{flag_and_keyword('na')} and {flag_and_keyword('wavelength')}."
        )
    step = depth.psf_step or stated_z_step(file)
    if not step:
        raise SettingsError(
            "The step of the bead's z stack is unknown. Give it in nm with "
            f"{flag_and_keyword('psf_step')}."
        )
    fwhm = float(np.mean(optics.width))
    return bead_psf(planes, pitch or optics.pixel_size, step, fwhm, depth.section)
