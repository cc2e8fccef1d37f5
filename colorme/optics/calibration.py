"""Which pixel size and PSF width are used, and where each came from."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, SettingsError
from ..options import Width
from ..read.source import Source
from ..read.stack import flag_and_keyword
from ..variants import MAX_WIDTH_RATIO
from .bead import Bead, BeadFit
from .psf import Optics, check_optics, check_pixel_size, diffraction_fwhm
from .width import MeasuredWidth

FIRST_WINDOW = "the first window"
BATCH = "the batch"
_SQUARE_ENOUGH = 0.01
_AGREEING_ERRORS = 1.5  # standard errors within which the stated width stands
_STATED_ERROR = 0.03  # relative: it lowers the widest FWHM that is allowed
HARMLESS_WIDTH_ERROR = 0.015  # a relative error or spread of the width that does no harm
_MOST_NARROWING = 0.05  # relative, for a width whose error is over that


@dataclass(frozen=True, kw_only=True)
class GivenOptics:
    """What the user said of the optics. Lengths are in nm.

    borrowed_from : FIRST_WINDOW or BATCH, if `fwhm` was measured there and not given.
    declined : the first window's width, if this window's is plainly another.
    channels : what was said for each channel, if they differ. It then stands for all the rest.
    """

    pixel_size: float | None = None
    fwhm: Width | None = None
    na: float | None = None
    wavelength: float | None = None
    bead: Bead | None = None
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
        return _from_bead(pixel_size, bead, bead.gaussian), "the measured PSF's core"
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


def bead_optics(given: GivenOptics, source: Source) -> tuple[Optics, str] | None:
    """Those of the lens that fits the bead best, if there is one."""
    if bead := given.of_channel(source).bead:
        return _from_bead(pixel_size_of(given, source)[0], bead, bead.lens), "the measured PSF"
    return None


def final_optics(
    given: GivenOptics, source: Source, measured: MeasuredWidth | None
) -> tuple[Optics, str]:
    """Real PSFs are wider than theory says, so a measured width goes before the file's NA."""
    if stated := stated_optics(given, source):
        return stated
    pixel_size, _ = pixel_size_of(given, source)
    if measured:
        return check_optics(
            pixel_size, [width * pixel_size for width in measured.fwhm]
        ), "measured from the movie"
    if source.get("na") and source.get("wavelength"):
        return _from_aperture(pixel_size, source["na"], source["wavelength"], " in the file")
    raise InputError(
        "The PSF width cannot be measured: too little blinking shows. Give it in nm with "
        f"{flag_and_keyword('fwhm')}, or give --na and --wavelength, or a bead with --psf."
    )


def model_optics(
    optics: Optics, scale: float, measured: MeasuredWidth | None, bias: float
) -> Optics:
    """The width nearest to `scale` times the stated one that the covariance allows.

    A width 2% out changes every filament's thickness. Too wide a one does most harm, as it breaks
    lines into dots. `bias` is a further relative uncertainty of the measured width.
    """
    stated = np.array(optics.fwhm)
    best = scale * stated
    if measured:
        shown = np.multiply(measured.fwhm, optics.pixel_size)
        uncertainty = min(_AGREEING_ERRORS * math.hypot(measured.error, bias), 1)
        narrower = math.exp(-np.clip(measured.error - HARMLESS_WIDTH_ERROR, 0, _MOST_NARROWING))
        if np.allclose(stated, shown):
            best = shown * narrower
        allowed = (
            shown * narrower / math.exp(uncertainty),
            shown * math.exp(max(uncertainty - _STATED_ERROR, 0)),
        )
        best = np.clip(np.clip(best, *allowed), stated / MAX_WIDTH_RATIO, stated * MAX_WIDTH_RATIO)
    return replace(optics, fwhm=tuple(best.tolist()))


def disagrees(measured: MeasuredWidth | None, optics: Optics, most_error: float) -> bool:
    """Whether the movie plainly shows another width. `most_error` is of the width's logarithm."""
    if measured is None:
        return False
    ratios = np.multiply(measured.fwhm, optics.pixel_size) / optics.fwhm
    return bool(abs(np.log(ratios)).max() > max(most_error, 3 * measured.error))


def _from_bead(pixel_size: float, bead: Bead, fit: BeadFit) -> Optics:
    optics = check_optics(pixel_size, np.multiply(fit.fwhm, bead.pixel_size or pixel_size))
    return replace(optics, wings=fit.wings, diffraction=fit.diffraction)


def _from_aperture(
    pixel_size: float, na: object, wavelength: object, where: str
) -> tuple[Optics, str]:
    optics = check_optics(pixel_size, diffraction_fwhm(na, wavelength))
    return optics, f"NA {na:g} and wavelength {wavelength:g} nm{where}"


Given = GivenOptics  # its name in pickles from before 0.10
