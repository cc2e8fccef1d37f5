"""The share of an emitter's light that a pixel takes, finely tabulated by their offset."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage, special

SAMPLES_PER_PIXEL = 21
# Each aberration's Zernike polynomial of the pupil's radius and angle, with an rms of 1.
ABERRATIONS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "defocus": lambda r, _: 3**0.5 * (2 * r**2 - 1),
    "astigmatism": lambda r, angle: 6**0.5 * r**2 * np.cos(2 * angle),
    "coma": lambda r, angle: 8**0.5 * (3 * r**3 - 2 * r) * np.cos(angle),
    "trefoil": lambda r, angle: 8**0.5 * r**3 * np.cos(3 * angle),
    "spherical": lambda r, _: 5**0.5 * (6 * r**4 - 6 * r**2 + 1),
}
_AIRY_FWHM = 0.5145  # in wavelengths over the NA
_DIFFRACTION_REACH = 8  # PSF widths; 2% of the light in focus lies beyond
_PUPIL_RADIUS = 48  # samples


@dataclass(frozen=True)
class Objective:
    """Lengths are in pixels, and `aberrations` in waves rms.

    widths : the FWHM for rows and columns of its Airy pattern.
    sample_index : with one, light is polarised, and comes from that medium through a coverslip.
    """

    widths: tuple[float, float]
    na: float
    refractive_index: float
    aberrations: tuple[tuple[str, float], ...]
    sample_index: float | None = None


def formula_spot(widths: np.ndarray, diffraction: float) -> np.ndarray:
    """Of an Airy pattern with this share of the light, and a Gaussian. It is cut off, and whole."""
    offsets = _offsets(int(np.ceil(widths.max() * (4 if diffraction else 1.7))) + 1)
    distance = np.hypot(offsets[:, None] / widths[0], offsets / widths[1])
    gaussian = 0.5 ** ((2 * distance) ** 2)
    density = (1 - diffraction) * gaussian / gaussian.sum()
    if diffraction:
        phase = np.maximum(3.2327 * distance, 1e-9)  # The pattern halves at phase 1.6163.
        airy = (special.j1(phase) / phase) ** 2
        density += diffraction * airy / airy.sum()
    return _over_pixels(density)


@lru_cache(maxsize=16)
def diffraction_spot(objective: Objective, depth: float) -> np.ndarray:
    """`depth` pixels from the focus. Light beyond the table is lost."""
    places = np.arange(-_PUPIL_RADIUS - 1, _PUPIL_RADIUS + 2) / _PUPIL_RADIUS
    rows, columns = np.meshgrid(places, places, indexing="ij")
    aperture = np.clip((1 - np.hypot(rows, columns)) * _PUPIL_RADIUS + 0.5, 0, 1)
    radius = np.minimum(np.hypot(rows, columns), 1)
    angle = np.arctan2(rows, columns)
    wavelength = np.mean(objective.widths) * objective.na / _AIRY_FWHM
    index = objective.sample_index or objective.refractive_index
    waves = depth / wavelength * np.sqrt(np.maximum(index**2 - (objective.na * radius) ** 2, 0))
    for name, amount in objective.aberrations:
        waves += amount * ABERRATIONS[name](radius, angle)
    offsets = _offsets(math.ceil(_DIFFRACTION_REACH * max(objective.widths)))
    cutoffs = _AIRY_FWHM / np.array(objective.widths)  # NA over the wavelength, in cycles a pixel
    down, across = (np.exp(-2j * np.pi * one * np.outer(offsets, places)) for one in cutoffs)
    pupils = np.ones((1, *aperture.shape))
    if objective.sample_index:
        pupils = _dipole_pupils(objective, radius, angle, aperture)
    wavefront = aperture * np.exp(2j * np.pi * waves)
    light = sum(abs(down @ (wavefront * pupil) @ across.T) ** 2 for pupil in pupils)
    light *= cutoffs.prod() / (SAMPLES_PER_PIXEL * _PUPIL_RADIUS) ** 2  # by Parseval
    return _over_pixels((light / (aperture * abs(pupils) ** 2).sum()).astype(np.float32))


def _dipole_pupils(
    objective: Objective, radius: np.ndarray, angle: np.ndarray, aperture: np.ndarray
) -> np.ndarray:
    """The two polarisations of each of three dipoles on the coverslip, at their best focus."""
    inner, outer = objective.sample_index or 1, objective.refractive_index
    sine = objective.na * radius / inner
    cosine = np.emath.sqrt(1 - sine**2)
    refracted = np.sqrt(1 - (objective.na * radius / outer) ** 2)
    # Fresnel's coefficients, for light polarised in the plane of incidence and across it.
    p = refracted**0.5 / (outer * cosine + inner * refracted)
    s = refracted**0.5 / (inner * cosine + outer * refracted)
    c, d = np.cos(angle), np.sin(angle)
    radial = p * np.array([cosine * c, cosine * d, -sine])
    azimuthal = s * np.array([-d, c, 0 * c])
    pupils = np.concatenate([radial * c - azimuthal * d, radial * d + azimuthal * c])
    foci = np.exp(2j * np.pi * np.linspace(-1, 1, 81)[:, None, None] * refracted)
    return np.asarray(pupils * foci[abs((foci * aperture * pupils[0]).sum(axis=(1, 2))).argmax()])


def measured_spot(psf: np.ndarray, plane: int, pitch: float) -> np.ndarray:
    """Of an image or a z stack, for a plane counted from the focus, whose own light sums to 1.

    Its pixels are `pitch` of the camera's. Where they are finer, it is summed over the camera's.
    """
    stack = np.asarray(psf, float).reshape(-1, *np.shape(psf)[-2:])
    focus = int(stack.max(axis=(1, 2)).argmax())
    core = np.maximum(stack[focus] - stack.max() / 4, 0)
    offsets = _offsets(int(max(stack.shape[1:]) * pitch) // 2 + 1) / pitch
    places = np.meshgrid(*(offsets + at for at in ndimage.center_of_mass(core)), indexing="ij")
    image = stack[np.clip(focus + plane, 0, len(stack) - 1)] / stack[focus].sum()
    spot = ndimage.map_coordinates(image, places, mode="grid-constant") / pitch**2
    lacking = SAMPLES_PER_PIXEL * math.sqrt(max(1 - pitch**2, 0))  # Boxes add in quadrature.
    return np.maximum(ndimage.uniform_filter(spot, 2 * int(lacking / 2) + 1, mode="constant"), 0)


def _offsets(radius: int) -> np.ndarray:
    return np.linspace(-radius, radius, 2 * radius * SAMPLES_PER_PIXEL + 1)


def _over_pixels(density: np.ndarray) -> np.ndarray:
    response = ndimage.uniform_filter(density, SAMPLES_PER_PIXEL, mode="constant")
    return np.maximum(response, 0) * SAMPLES_PER_PIXEL**2
