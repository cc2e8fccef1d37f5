"""The PSF at each depth, and that of a lens by scalar diffraction.

Lengths are in nm. A defocus is the plane in focus less the emitter's depth.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from scipy import ndimage

from .gaussian import AIRY_FWHM, FWHM_PER_SIGMA
from .psf import distances_within

SINC_FWHM = 0.886  # of sinc², in wavelengths over n - √(n² - NA²)
NYQUIST_STEP = 1 / (2 * SINC_FWHM)  # between planes, in axial FWHMs
RADIUS = 10  # PSF widths within which a spot is kept. What lies beyond is smooth, as background is.
_PUPIL_SIDE = 64
_PROBES = 13  # depths at which the peak is sought
_CORE = 3  # pixels within which it lies
# How far a real lens typically is from its theory. Wavefronts are in waves rms, and the rest are
# logarithms: of the size, of the depth, and of the amplitude at the pupil's rim.
_DEPARTURES = {
    "size": 0.1,
    "stretch": 0.15,
    "rim": 0.5,
    "scatter": 0.15,
    "spherical": 0.04,
    "coma_y": 0.04,
    "coma_x": 0.04,
    "astigmatism": 0.04,
    "oblique_astigmatism": 0.04,
}


class DepthPsf(Protocol):
    """`fwhm` is its width in focus, and `axial_fwhm` that of its peak through the focus.

    pitch : of the pixels of its `spots`.
    binned : whether they hold the blur of a camera's pixel already.
    typical_departures : the names and the typical sizes of those that `departed` takes.
    """

    @property
    def fwhm(self) -> float: ...

    @property
    def axial_fwhm(self) -> float: ...

    @property
    def pitch(self) -> float: ...

    @property
    def binned(self) -> bool: ...

    @property
    def typical_departures(self) -> Mapping[str, float]: ...

    def departed(self, departures: Mapping[str, float]) -> "DepthPsf": ...

    def spots(self, defocus: np.ndarray) -> np.ndarray:
        """(N, side, side), about the middle pixel. In focus, the light is 1."""


@dataclass(frozen=True)
class LensPsf:
    """A `DepthPsf`. `section` is the FWHM of a spinning disk's or a light sheet's section."""

    na: float
    wavelength: float
    refractive_index: float
    section: float | None = None
    departures: Mapping[str, float] = field(default_factory=dict)
    binned = False
    typical_departures = _DEPARTURES

    @property
    def fwhm(self) -> float:
        return AIRY_FWHM * self.wavelength / self.na * self._factor("size")

    @property
    def axial_fwhm(self) -> float:
        return within_section(SINC_FWHM * self._depth_of_a_wave, self.section)

    @property
    def pitch(self) -> float:
        """Nyquist's."""
        return self.fwhm / (4 * AIRY_FWHM)

    @property
    def _depth_of_a_wave(self) -> float:
        """The defocus at which the pupil's rim is one wave behind its middle."""
        index = self.refractive_index
        lag = index - math.sqrt(index**2 - self.na**2)
        return self.wavelength / lag * self._factor("size") * self._factor("stretch")

    def _factor(self, name: str) -> float:
        return math.exp(self.departures.get(name, 0.0))

    def widened_to(self, fwhm: float) -> "LensPsf":
        """Larger by the same factor in every direction."""
        return replace(self, wavelength=self.wavelength * fwhm / self.fwhm)

    def departed(self, departures: Mapping[str, float]) -> "LensPsf":
        return replace(self, departures=departures)

    def spots(self, defocus: np.ndarray) -> np.ndarray:
        """About the spot's own peak, which aberrations move, as in the planes' pictures."""
        near = np.linspace(-1, 1, _PROBES) * self._depth_of_a_wave
        core = self._unsectioned(near, _CORE, (0, 0))
        depth, row, column = centre_of_peak(core)
        defocus_of_peak = np.interp(depth, range(_PROBES), near)
        radius = math.ceil(RADIUS * self.fwhm / self.pitch)
        spots = self._unsectioned(defocus + defocus_of_peak, radius, (row - _CORE, column - _CORE))
        if scatter := self.departures.get("scatter"):
            halo = ndimage.gaussian_filter(spots, self.fwhm / self.pitch, axes=(1, 2))
            spots += scatter * (halo - spots)
        spots *= taper(radius)
        return spots * sectioned(defocus, self.section)[:, None, None]

    def _unsectioned(
        self, defocus: np.ndarray, radius: int, centre: tuple[float, float]
    ) -> np.ndarray:
        """Within `radius` of `centre`, both in its own pixels."""
        steps = (2 * np.arange(_PUPIL_SIDE) + 1) / _PUPIL_SIDE - 1
        y, x = np.meshgrid(steps, steps, indexing="ij")
        radii = np.hypot(y, x)
        aperture = np.clip((1 - radii) * _PUPIL_SIDE / 2 + 0.5, 0, 1)
        squares = np.minimum(radii, 1) ** 2
        lags = 1 - np.sqrt(1 - squares * (self.na / self.refractive_index) ** 2)
        lags /= lags.max()
        shapes = {
            "spherical": squares**2,
            "coma_y": squares * y,
            "coma_x": squares * x,
            "astigmatism": y**2 - x**2,
            "oblique_astigmatism": y * x,
        }
        waves = np.multiply.outer(defocus / self._depth_of_a_wave, lags)
        for name in filter(self.departures.get, shapes):
            waves += self.departures[name] * _balanced(shapes[name], [x**0, y, x, lags], aperture)
        amplitude = aperture * self._factor("rim") ** squares
        pupils = amplitude.astype(np.float32) * _turned(waves)
        places = np.arange(-radius, radius + 1)
        rows, columns = (_turned(np.outer(places + middle, steps) / 4) for middle in centre)
        total = (2 * _PUPIL_SIDE) ** 2 * float(np.sum(amplitude**2))  # By Parseval's theorem.
        return abs(rows @ pupils @ columns.T) ** 2 / total


def _turned(waves: np.ndarray) -> np.ndarray:
    """exp(2πi·waves), in single precision."""
    angles = (2 * np.pi * waves).astype(np.float32)
    return np.cos(angles) + 1j * np.sin(angles)


def centre_of_peak(stack: np.ndarray) -> tuple[float, ...]:
    """In pixels on each axis. Unlike the brightest pixel, it moves smoothly."""
    return ndimage.center_of_mass(np.maximum(stack - stack.max() / 2, 0) ** 2)  # type: ignore[no-any-return]


def sectioned(defocus: np.ndarray, section: float | None) -> np.ndarray:
    """The share of an emitter's light that a Gaussian section of this FWHM lets through."""
    return np.exp(-((defocus * FWHM_PER_SIGMA / (section or math.inf)) ** 2) / 2)


def within_section(axial_fwhm: float, section: float | None) -> float:
    return 1 / math.hypot(1 / axial_fwhm, 1 / (section or math.inf))


def taper(radius: int) -> np.ndarray:
    """1 up to half the radius, and falling smoothly to 0 at it. A sharp edge would be drawn."""
    return np.sin(np.pi * np.clip(1 - distances_within(radius) / radius, 0, 0.5)) ** 2


def _balanced(shape: np.ndarray, plain: list[np.ndarray], aperture: np.ndarray) -> np.ndarray:
    """A wavefront of unit rms without the `plain` ones, which would only move the spot."""
    roots = np.sqrt(aperture / aperture.sum())
    basis = np.stack(plain, axis=-1)
    weighted = (basis * roots[..., None]).reshape(-1, len(plain))
    rest = shape - basis @ np.linalg.lstsq(weighted, (shape * roots).ravel())[0]
    return rest / np.linalg.norm(rest * roots)
