"""A lens's pupil, and the spot that it diffracts. Lengths are in wavelengths over 2NA."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

WATER = 1.33
# The highest NA of such objectives, and their refractive index.
MEDIA = {"air": (0.96, 1.0), "water": (1.27, 1.333), "oil": (2.0, 1.515)}
HIGH_APERTURE = 0.9  # NA / n, which oil, silicone, water and the best dry objectives all come near
_SAMPLES = 32  # across the pupil
_SIDE = 2 * _SAMPLES - 1
PLACES = (np.arange(_SIDE) - _SIDE // 2) * _SAMPLES / _SIDE  # of a spot's samples, on each axis

_Y, _X = (2 * np.indices((_SAMPLES, _SAMPLES)) + 1) / _SAMPLES - 1
_APERTURE = np.clip((1 - np.hypot(_Y, _X)) * _SAMPLES / 2 + 0.5, 0, 1)
# A sharp rim would send the rest of the light beyond `PLACES`.
_WITHIN = float((_APERTURE**2).sum() / _APERTURE.sum())
_RADIUS = np.minimum(np.hypot(_Y, _X), 1)
_ANGLE = np.arctan2(_Y, _X)
# Zernike's polynomials, of unit rms.
_WAVEFRONTS = {
    "spherical": 5**0.5 * (6 * _RADIUS**4 - 6 * _RADIUS**2 + 1),
    "astigmatism": 6**0.5 * _RADIUS**2 * np.cos(2 * _ANGLE),
    "oblique_astigmatism": 6**0.5 * _RADIUS**2 * np.sin(2 * _ANGLE),
    "coma_x": 8**0.5 * (3 * _RADIUS**3 - 2 * _RADIUS) * np.cos(_ANGLE),
    "coma_y": 8**0.5 * (3 * _RADIUS**3 - 2 * _RADIUS) * np.sin(_ANGLE),
    "trefoil_x": 8**0.5 * _RADIUS**3 * np.cos(3 * _ANGLE),
    "trefoil_y": 8**0.5 * _RADIUS**3 * np.sin(3 * _ANGLE),
}
ABERRATIONS = ("defocus", *_WAVEFRONTS)


@dataclass(frozen=True)
class Pupil:
    """With an `na`, it is that of freely turning dipoles on the coverslip. Without, it is scalar.

    waves : each of `ABERRATIONS`, in waves rms. The defocus counts from the best focus.
    rim : the logarithm of the amplitude at the rim, over that of theory.
    """

    na: float | None = None
    sample_index: float = WATER
    waves: tuple[float, ...] = (0.0,) * len(ABERRATIONS)
    rim: float = 0.0

    @property
    def perfect(self) -> "Pupil":
        return Pupil(self.na, self.sample_index)

    @property
    def depth_of_a_wave(self) -> float:
        """The distance from the focus, in the sample, that gives one wave rms of defocus."""
        return 1 / _rms(_defocus(self))

    @property
    def spot(self) -> np.ndarray:
        """The share of the light at each of `PLACES`, which sample it at Nyquist's rate."""
        return _spot(self)


def medium_of(na: float) -> str:
    """The immersion medium that an objective of this NA most likely has."""
    return next(name for name, (highest, _) in MEDIA.items() if na <= highest)


@lru_cache(maxsize=64)
def _spot(pupil: Pupil) -> np.ndarray:
    fields, wavefronts = _perfect_fields(pupil.perfect)
    exponent = 2j * np.pi * np.tensordot(pupil.waves, wavefronts, 1) + pupil.rim * _RADIUS**2
    amplitudes = fft.fft2(fields * np.exp(exponent.astype(np.complex64)), (_SIDE, _SIDE))
    light = (amplitudes.real**2 + amplitudes.imag**2).sum(axis=0)
    return np.asarray(fft.fftshift(light * (_WITHIN / light.sum())))


@lru_cache(maxsize=16)
def _perfect_fields(pupil: Pupil) -> tuple[np.ndarray, np.ndarray]:
    """The fields whose spots add, at the best focus; and the wavefront of each of `ABERRATIONS`."""
    defocus = _defocus(pupil)
    defocus = defocus / _rms(defocus)
    fields = _APERTURE * (
        _dipole_fields(pupil.na, pupil.sample_index) if pupil.na else np.ones((1, 1, 1))
    )
    # Light beyond the critical angle has a phase of its own, which moves the focus.
    trials = np.exp(2j * np.pi * np.linspace(-0.25, 0.25, 51)[:, None, None] * defocus)
    best = trials[abs((trials * fields[0]).sum(axis=(1, 2))).argmax()]
    return (fields * best).astype(np.complex64), np.stack([defocus, *_WAVEFRONTS.values()])


def _dipole_fields(na: float, sample_index: float) -> np.ndarray:
    """Richards and Wolf's three integrands, with Fresnel's transmission from the sample."""
    index = max(MEDIA[medium_of(na)][1], na / 0.99)
    sine = na * _RADIUS / sample_index
    cosine = np.sqrt(1 - sine**2 + 0j)
    beyond = np.sqrt(1 - (na * _RADIUS / index) ** 2)  # the cosine in the immersion medium
    across = beyond**0.5 / (sample_index * cosine + index * beyond)
    within = beyond**0.5 / (index * cosine + sample_index * beyond)
    even = (within * cosine + across) / math.sqrt(2)
    twofold = (within * cosine - across) / math.sqrt(2)
    axial = within * sine
    turns = np.cos(_ANGLE), np.sin(_ANGLE), np.cos(2 * _ANGLE), np.sin(2 * _ANGLE)
    return np.stack([even, *(axial * one for one in turns[:2]), *(twofold * t for t in turns[2:])])


def _defocus(pupil: Pupil) -> np.ndarray:
    """In waves, for an emitter at unit distance from the focus."""
    sine = pupil.na / pupil.sample_index if pupil.na else HIGH_APERTURE
    waves = -np.sqrt(np.maximum(sine**-2 - _RADIUS**2, 0)) / 2
    return np.asarray(waves - np.average(waves, weights=_APERTURE))


def _rms(wavefront: np.ndarray) -> float:
    return math.sqrt(np.average(wavefront**2, weights=_APERTURE))
