"""The pixel size and the PSF that goes with it, checked."""

import math
from dataclasses import dataclass
from typing import Any

from ..errors import SettingsError
from ..options import Width
from ..settings import real_number
from .gaussian import AIRY_FWHM, FWHM_PER_SIGMA, PIXEL_VARIANCE, Gaussian
from .psf import Psf

WIDEST_PSF = 16.0  # pixels
DEFOCUSED_WIDTH = 3.0  # PSF widths: emitters about a depth of field out of focus
_NARROWEST_PSF = 0.5


@dataclass(frozen=True)
class Optics:
    """`pixel_size` in nm, and the PSF's `fwhm` in nm for rows and columns.

    psf : that of the frame as a whole. Without one, it is the published model's Gaussian.
    local : the PSF on one tile, where it varies over the frame.
    jitter : the stage's rms vibration in pixels, which blurs the sample and not each frame.
    fluctuation : the blinking's variance over the noise's, on the structures.
    """

    pixel_size: float
    fwhm: tuple[float, float]
    psf: Psf | None = None
    local: Psf | None = None
    jitter: float = 0.0
    fluctuation: float = 0.0

    @classmethod
    def of(cls, psf: Psf, pixel_size: float) -> "Optics":
        return cls(pixel_size, (psf.fwhm[0] * pixel_size, psf.fwhm[1] * pixel_size), psf)

    @property
    def pixel_fwhm(self) -> tuple[float, float]:
        return self.fwhm[0] / self.pixel_size, self.fwhm[1] / self.pixel_size

    @property
    def whole_psf(self) -> Psf:
        return self.local or self.psf or Psf(self.pixel_fwhm, diffraction=0.0)

    @property
    def sigma(self) -> tuple[float, float]:
        """Of the PSF's Gaussian core, in pixels."""
        rows, columns = self.pixel_fwhm
        return self.psf.core[0] if self.psf else (rows / FWHM_PER_SIGMA, columns / FWHM_PER_SIGMA)

    @property
    def core_flux(self) -> float:
        """The share of the light in that core."""
        return self.psf.core[1] if self.psf else 1.0

    @property
    def core(self) -> Gaussian:
        """As the camera's pixels see it."""
        return Gaussian.on_camera(self.sigma)

    @property
    def psf_sigma(self) -> float:
        """Sigma of the core and the pixel's own area together, on the wider axis, in pixels."""
        return math.sqrt(max(self.sigma) ** 2 + PIXEL_VARIANCE)

    @property
    def width(self) -> Width:
        """The FWHM, as one number where it is one."""
        rows, columns = self.fwhm
        return rows if rows == columns else (rows, columns)


TYPICAL = Optics(1.0, (3.0, 3.0))  # for estimates of the work, before the width is known


def check_pixel_size(pixel_size: Any) -> float:
    size = real_number("pixel_size", pixel_size, 0, math.inf)
    if not 5 <= size <= 50_000:
        raise SettingsError(
            f"A pixel size of {size:g} nm makes no sense. Give the size at the sample in nm "
            "(0.1 µm is 100)."
        )
    return size


def check_optics(pixel_size: Any, fwhm: Any) -> Optics:
    size = check_pixel_size(pixel_size)
    given = list(fwhm) if getattr(fwhm, "ndim", 0) or isinstance(fwhm, list | tuple) else [fwhm] * 2
    if len(given) != 2:
        raise SettingsError("fwhm must be one width, or two (rows, columns), in nm.")
    rows, columns = (real_number("fwhm", width, 0, math.inf) for width in given)
    for width in (rows, columns):
        if not _NARROWEST_PSF <= width / size <= WIDEST_PSF:
            raise SettingsError(
                f"A PSF of {width:g} nm on pixels of {size:g} nm is {width / size:.3g} pixels "
                f"wide; it must be {_NARROWEST_PSF:g} to {WIDEST_PSF:g}. Give both fwhm and "
                "pixel_size in nm at the sample (0.25 µm is 250)."
            )
    return Optics(size, (rows, columns))


def diffraction_fwhm(na: Any, wavelength: Any) -> float:
    """FWHM in nm of the Airy pattern of an objective, at an emission wavelength in nm."""
    return (
        AIRY_FWHM
        * real_number("wavelength (nm)", wavelength, 200, 2000)
        / real_number("na", na, 0.02, 2)
    )
