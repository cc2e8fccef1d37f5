"""Which pixel size and PSF width are used, and where each came from."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, SettingsError
from ..options import Width
from ..read.source import Source
from ..read.stack import flag_and_keyword
from .bead import Bead
from .belief import ANY_LENS, FOCUS, SAME_LENS, SIZE
from .optics import Optics, check_optics, check_pixel_size, diffraction_fwhm
from .psf import Psf
from .psf_fit import Expected
from .pupil import Pupil
from .width import MeasuredWidth

FIRST_WINDOW = "the first window"
BATCH = "the batch"
_SQUARE_ENOUGH = 0.01
MEASURED = "measured from the movie"
_APERTURE = "NA"
_ODDS = {1.0: 3, 0.0: 1}  # of each share of diffraction, before the movie is seen


@dataclass(frozen=True, kw_only=True)
class GivenOptics:
    """What the user said of the optics. Lengths are in nm.

    borrowed : the lens that another movie has shown.
    in_focus : whether that lens stands as it is, and draws only what lies in a stack's plane.
    borrowed_from : FIRST_WINDOW or BATCH, if `fwhm` was measured there and not given.
    declined : the first window's width, if this window's is plainly another.
    channels : what was said for each channel, if they differ. It then stands for all the rest.
    """

    pixel_size: float | None = None
    fwhm: Width | None = None
    na: float | None = None
    wavelength: float | None = None
    bead: Bead | None = None
    borrowed: Psf | None = None
    in_focus: bool = False
    borrowed_from: str = ""
    declined: Width | None = None
    channels: tuple[tuple[int | None, "GivenOptics"], ...] = ()

    def of_channel(self, source: Source) -> "GivenOptics":
        own = dict(self.channels)
        channel = source.get("channel")
        if not own:
            return self
        if channel not in own:
            named = ", ".join(str(n) for n in own if n is not None)
            raise SettingsError(
                f"The PSF is given for channels {named}, but this movie "
                + ("has no channel chosen" if channel is None else f"is channel {channel}")
                + ". Give one PSF for all, or one for each channel that "
                f"{flag_and_keyword('channel')} takes."
            )
        return own[channel]


def pixel_size_of(given: GivenOptics, source: Source) -> tuple[float, str]:
    if given.pixel_size is not None:
        return check_pixel_size(given.pixel_size), "given"
    sizes = [size for size in source.get("pixel_size", ()) if size]
    if not sizes:
        raise SettingsError(
            f"The pixel size is unknown. Give it in nm with {flag_and_keyword('pixel_size')}."
        )
    stated = (
        f"{source['calibrated_by']} give pixels of {'×'.join(f'{size:g}' for size in sizes)} nm"
    )
    cure = f"Give the size in nm with {flag_and_keyword('pixel_size')}."
    if not math.isclose(sizes[0], sizes[-1], rel_tol=_SQUARE_ENOUGH):
        raise InputError(f"The {stated}, which are not square. {cure}")
    try:
        return check_pixel_size(sizes[-1]), str(source["calibrated_by"])
    except SettingsError:
        raise InputError(f"The {stated}, which makes no sense. {cure}") from None


def stated_optics(given: GivenOptics, source: Source) -> tuple[Optics, str] | None:
    """The optics if the user has settled them, which is known before any frame is read."""
    pixel_size, _ = pixel_size_of(given, source)
    given = given.of_channel(source)
    if bead := given.bead:
        optics = Optics.of(
            bead.psf.scaled((bead.pixel_size or pixel_size) / pixel_size), pixel_size
        )
        check_optics(pixel_size, optics.fwhm)
        return optics, "the measured PSF"
    if given.fwhm is not None:
        return check_optics(pixel_size, given.fwhm), given.borrowed_from or "given"
    if given.na is None and given.wavelength is None:
        return None
    na = source.get("na") if given.na is None else given.na
    wavelength = source.get("wavelength") if given.wavelength is None else given.wavelength
    if na is None or wavelength is None:
        raise SettingsError(
            f"A PSF width needs both {flag_and_keyword('na')} and {flag_and_keyword('wavelength')}."
        )
    return _from_aperture(pixel_size, na, wavelength, "")


def final_optics(
    given: GivenOptics, source: Source, measured: MeasuredWidth | None
) -> tuple[Optics, str]:
    """Real PSFs are wider than theory says, so a measured width goes before the file's NA."""
    if stated := stated_optics(given, source):
        return stated
    pixel_size, _ = pixel_size_of(given, source)
    if measured:
        return check_optics(pixel_size, [width * pixel_size for width in measured.fwhm]), MEASURED
    if source.get("na") and source.get("wavelength"):
        return _from_aperture(pixel_size, source["na"], source["wavelength"], " in the file")
    raise InputError(
        "The PSF width cannot be measured: too little blinking shows. Give it in nm with "
        f"{flag_and_keyword('fwhm')}, or give --na and --wavelength, or a bead with --psf."
    )


def expected_psf(
    given: GivenOptics, source: Source, measured: MeasuredWidth | None
) -> tuple[Expected, Optics, str]:
    """What is known of the PSF beforehand, the optics that state it, and where they came from."""
    optics, origin = final_optics(given, source, measured)
    own = given.of_channel(source)
    psf = Psf(optics.pixel_fwhm)
    freedom = ANY_LENS
    if na := own.na or source.get("na"):
        psf = replace(psf, pupil=Pupil(float(na)))
    if origin == MEASURED:
        psf = psf.having({"elongation": 0})
        freedom = ANY_LENS | SIZE
    elif psf.pupil.na and origin.startswith(_APERTURE):
        wavelength: Any = own.wavelength or source["wavelength"]
        psf = Psf.of_objective(psf.pupil, wavelength / optics.pixel_size)
        optics = replace(optics, fwhm=Optics.of(psf, optics.pixel_size).fwhm)
    shapes = {replace(psf, diffraction=share): odds for share, odds in _ODDS.items()}
    if known := optics.psf or given.borrowed:
        shapes = {given.borrowed or known: 1}
        freedom = FOCUS if known.measured else SAME_LENS
    return Expected(shapes, {} if given.in_focus else freedom, origin != MEASURED), optics, origin


def disagrees(measured: MeasuredWidth | None, optics: Optics, most_error: float) -> bool:
    """Whether the movie plainly shows another width. `most_error` is of the width's logarithm."""
    if measured is None:
        return False
    # The stated width may be that of the same lens in focus and without its aberrations.
    ratios = np.log(np.divide(measured.fwhm, optics.pixel_fwhm))
    least = np.clip(0, ratios - math.log(measured.widening), ratios)
    return bool(abs(least).max() > max(most_error, 3 * measured.error))


def _from_aperture(
    pixel_size: float, na: object, wavelength: object, where: str
) -> tuple[Optics, str]:
    optics = check_optics(pixel_size, diffraction_fwhm(na, wavelength))
    return optics, f"{_APERTURE} {na:g} and wavelength {wavelength:g} nm{where}"
