"""What the user states of a z stack, and the PSF with depth that follows from it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..errors import InputError, SettingsError
from ..options import OPTIONS
from ..read.inspection import read_channels, stated_z_step
from ..read.source import Source
from ..read.stack import FEWEST_FRAMES, flag_and_keyword
from ..read.units import typed_lengths
from ..settings import real_number, whole_number
from .bead_stack import bead_in_depth
from .calibration import GivenOptics, pixel_size_of
from .depth import DepthPsf
from .depth_fit import ANY_STACK, DEPTH, ExpectedDepth
from .given import bead_files
from .optics import check_optics, diffraction_fwhm
from .psf import Psf
from .pupil import WATER, Pupil, medium_of

FEWEST_PLANES = 3
_LENGTHS = (5, 1e5)  # nm
_ANY_NA = 1.35  # for a bead of an unknown objective, which then tells how that one differs


@dataclass(frozen=True, kw_only=True)
class GivenDepth:
    """The options of a volume, checked. `psf` is the bead as it was given, for its whole stack."""

    z_step: float | None = None
    plane_frames: int | None = None
    planes: int | None = None
    refractive_index: float | None = None
    sample_index: float | None = None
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
    for name in given.keys() & {"refractive_index", "sample_index"}:
        given[name] = real_number(name, given[name], *OPTIONS[name].limits)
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


def expected_depth(
    given: GivenOptics, depth: GivenDepth, source: Source, foci: np.ndarray
) -> ExpectedDepth:
    """For planes at these `foci`. The sample is expected to be water, on the coverslip."""
    own = given.of_channel(source)
    pixel_size, _ = pixel_size_of(given, source)
    na: Any = source.get("na") if own.na is None else own.na
    sample_index = depth.sample_index
    if depth.psf is not None:
        if sample_index and not na:
            raise SettingsError(
                "True depths need the objective's NA, which the file does not state. Give "
                f"{flag_and_keyword('na')} too, or leave sample_index out."
            )
        psf = _from_bead(own, depth, source, _pupil(na or _ANY_NA, depth, source), pixel_size)
        origin = "the bead's z stack"
        freedom = DEPTH
    else:
        wavelength: Any = source.get("wavelength") if own.wavelength is None else own.wavelength
        stated = ("na", na), ("wavelength", wavelength)
        if missing := [flag_and_keyword(name) for name, one in stated if one is None]:
            raise SettingsError(
                f"A volume needs the PSF in depth. Give {' and '.join(missing)}, "
                f"or a bead's z stack with {flag_and_keyword('psf')}."
            )
        optics = check_optics(pixel_size, own.fwhm or diffraction_fwhm(na, wavelength))
        pupil = _pupil(na, depth, source)
        lens = Psf.of_objective(pupil, wavelength / pixel_size)
        if own.fwhm:
            lens = Psf((float(np.mean(optics.pixel_fwhm)),) * 2, pupil=pupil)
        psf = DepthPsf(lens, pixel_size, height=float(np.ptp(foci)) / 2)
        origin = f"NA {na:g}, wavelength {wavelength:g} nm and refractive index {pupil.immersion:g}"
        if pupil.immersion_index is None:
            origin += f", taken to be {medium_of(na)}'s"
        freedom = ANY_STACK
    psf = replace(psf, middle=float(foci[0] + foci[-1]) / 2, section=depth.section)
    if sample_index:
        psf = psf.having({"sample_index": sample_index})
        freedom = {name: one for name, one in freedom.items() if name != "sample_index"}
    return ExpectedDepth(psf, freedom, origin)


def _pupil(na: Any, depth: GivenDepth, source: Source) -> Pupil:
    na = real_number("na", na, 0.02, 2)
    stated = source.get("refractive_index")
    index = depth.refractive_index or (stated if stated and stated > na else None)
    pupil = Pupil(na, immersion_index=index)
    if pupil.immersion <= na:
        raise SettingsError(
            f"An NA of {na:g} needs a refractive index above it, not {index:g}. Give that of the "
            f"immersion medium with {flag_and_keyword('refractive_index')}."
        )
    return pupil


def _from_bead(
    given: GivenOptics, depth: GivenDepth, source: Source, pupil: Pupil, pixel_size: float
) -> DepthPsf:
    assert given.bead is not None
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
    pitch = pitch or pixel_size
    width = float(np.mean(given.bead.psf.fwhm))
    check_optics(pixel_size, width * pitch)
    # Unless the sample's index is known, a bead stands for the same PSF at every depth.
    pupil = replace(pupil, sample_index=depth.sample_index or max(pupil.immersion, WATER))
    bead = bead_in_depth(planes, step, DepthPsf(Psf((width, width), pupil=pupil), pitch))
    return replace(bead, psf=bead.psf.scaled(pitch / pixel_size), pixel_size=pixel_size)
