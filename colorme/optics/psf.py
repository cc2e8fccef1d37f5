"""The pixel size and PSF width, checked."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._moved import RenamedFields
from ..errors import SettingsError
from ..options import Width
from ..settings import real_number
from .components import AIRY_FWHM, PIXEL_VARIANCE, Gaussian, Lens

WIDEST_PSF = 16.0  # pixels
DEFOCUSED_WIDTH = 3.0  # PSF widths: emitters about a depth of field out of focus
WING_WIDTHS = (1.4, 2.3, 3.7, 6.0)  # further blurs of the core, in its sigmas, evenly spaced
_NARROWEST_PSF = 0.5


@dataclass(frozen=True)
class Optics(RenamedFields):
    """`pixel_size` in nm, and the `fwhm` of the PSF's `Lens` in nm for rows and columns.

    wings : a bead's further light in each of `WING_WIDTHS`, over that in the core.
    jitter : the stage's rms vibration in pixels, which blurs the sample and not each frame.
    diffraction : as in `Lens`.
    """

    pixel_size: float
    fwhm: tuple[float, float]
    wings: tuple[float, ...] = ()
    jitter: float = 0.0
    diffraction: float = 0.0

    @property
    def lens(self) -> Lens:
        return Lens(
            self.fwhm[0] / self.pixel_size, self.fwhm[1] / self.pixel_size, self.diffraction
        )

    @property
    def sigma(self) -> tuple[float, float]:
        """Of the PSF's Gaussian core, in pixels."""
        return self.lens.core_sigma

    @property
    def core(self) -> Gaussian:
        """As the camera's pixels see it."""
        return Gaussian.on_camera(self.sigma)

    @property
    def psf_sigma(self) -> float:
        """Sigma of the core and the pixel's own area together, on the wider axis, in pixels."""
        return math.sqrt(max(self.sigma) ** 2 + PIXEL_VARIANCE)

    @property
    def wing_flux(self) -> float:
        """The light that is known to lie outside the core, over that in it."""
        return float(1 / self.lens.core_flux - 1 + sum(self.wings))

    def transfer(self, fy: Any, fx: Any) -> Any:
        """The optical transfer function, for each unit of light in the core."""
        lens = self.lens.transfer(fy, fx) / self.lens.core_flux
        wings = (
            flux * Gaussian.round(width * self.psf_sigma).transfer(fy, fx)
            for flux, width in zip(self.wings, WING_WIDTHS, strict=False)
        )
        return lens + self.core_transfer(fy, fx) * sum(wings) if self.wings else lens

    def core_transfer(self, fy: Any, fx: Any) -> Any:
        return Gaussian(self.sigma[0] ** 2, self.sigma[1] ** 2).transfer(fy, fx)

    @property
    def width(self) -> Width:
        """The FWHM of the whole PSF, as one number where it is one."""
        rows, columns = self.fwhm
        if self.wings:
            rows *= self._widening(1, 0)
            columns *= self._widening(0, 1)
        return rows if rows == columns else (rows, columns)

    def _widening(self, dy: int, dx: int) -> float:
        """Of the lens's FWHM in this direction, by a bead's wings."""
        steps = np.linspace(0, 4, 801)
        places = steps * dy * self.lens.rows / 2, steps * dx * self.lens.columns / 2
        profile = self.lens.density(*places) / self.lens.core_flux
        for flux, width in zip(self.wings, WING_WIDTHS, strict=True):
            variances = np.square(self.sigma) + (width * self.psf_sigma) ** 2
            profile += flux * Gaussian(*variances).density(*places)
        return float(np.interp(-profile[0] / 2, -np.minimum.accumulate(profile), steps))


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
