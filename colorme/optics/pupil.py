"""A lens's pupil, and the spot that it diffracts. Lengths are in wavelengths over 2NA."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy import fft, special

WATER = 1.33
# The highest NA of such objectives, and their refractive index.
MEDIA = {"air": (0.96, 1.0), "water": (1.27, 1.333), "oil": (2.0, 1.515)}
HIGH_APERTURE = 0.9  # NA / n, which oil, silicone, water and the best dry objectives all come near
_SAMPLES = 32  # across the pupil
_SIDE = 2 * _SAMPLES - 1
PLACES = (np.arange(_SIDE) - _SIDE // 2) * _SAMPLES / _SIDE  # of a spot's samples, on each axis
_FINE = (np.arange(256) + 0.5) / 256  # radii, at which rays are traced through the sample
_LANDING = 8, 24  # from the axis, where rays begin to be left out, and where all are
_FOCUS_TRIALS = np.linspace(-6, 6, 97)  # waves at the pupil's rim, from the paraxial focus

_Y, _X = (2 * np.indices((_SAMPLES, _SAMPLES)) + 1) / _SAMPLES - 1
_APERTURE = np.clip((1 - np.hypot(_Y, _X)) * _SAMPLES / 2 + 0.5, 0, 1)
# A sharp rim would send the rest of the light beyond `PLACES`.
_WITHIN = float((_APERTURE**2).sum() / _APERTURE.sum())
_RADIUS = np.minimum(np.hypot(_Y, _X), 1)
_ANGLE = np.arctan2(_Y, _X)
_RINGS, _RING = np.unique(_RADIUS.round(9), return_inverse=True)
_TURNING = np.array([_ANGLE**0, *(f(n * _ANGLE) for n in (1, 2) for f in (np.cos, np.sin))], "f4")
# Zernike's radial and azimuthal orders. A negative one is a sine.
_ZERNIKE = {
    "spherical": (4, 0),
    "astigmatism": (2, 2),
    "oblique_astigmatism": (2, -2),
    "coma_x": (3, 1),
    "coma_y": (3, -1),
    "trefoil_x": (3, 3),
    "trefoil_y": (3, -3),
}
ABERRATIONS = ("defocus", *_ZERNIKE)
# A spot is the same if all these change sign.
EVEN = ("defocus", "spherical", "astigmatism", "oblique_astigmatism")


@dataclass(frozen=True)
class Pupil:
    """With an `na`, it is that of freely turning dipoles in the sample. Without, it is scalar.

    waves : each of `ABERRATIONS`, in waves rms. The defocus counts from the best focus.
    rim : the logarithm of the amplitude at the rim, over that of theory.
    immersion_index : by default, that which the NA suggests.
    height : of the emitter above the coverslip.
    stage : how far the objective has moved from its focus on the coverslip. With None, the
        emitter lies on the coverslip and in the best focus.
    """

    na: float | None = None
    sample_index: float = WATER
    waves: tuple[float, ...] = (0.0,) * len(ABERRATIONS)
    rim: float = 0.0
    immersion_index: float | None = None
    height: float = 0.0
    stage: float | None = None

    @property
    def perfect(self) -> "Pupil":
        return Pupil(self.na, self.sample_index, immersion_index=self.immersion_index)

    @property
    def immersion(self) -> float:
        assert self.na
        return self.immersion_index or max(MEDIA[medium_of(self.na)][1], self.na / 0.99)

    @property
    def depth_of_a_wave(self) -> float:
        """The distance from the focus, in the sample, that gives one wave rms of defocus."""
        return 1 / _rms(_defocus(self))

    @property
    def spot(self) -> np.ndarray:
        """The share of the light at each of `PLACES`, which sample it at Nyquist's rate."""
        return _spot(self)

    def spots(self, stages: np.ndarray) -> np.ndarray:
        """Like `spot`, at each of these positions of the `stage`."""
        rays = _rays(self)
        turned = rays * _through_the_stage(self, stages)[:, None]
        fields = _around(_on_the_grid(turned)) * _lens(self)
        entering = _on_the_grid(np.sum(abs(rays) ** 2, axis=0)) * abs(_lens(self)) ** 2
        return _light(fields, float(entering.sum()))

    @property
    def focus(self) -> tuple[float, float]:
        """The `stage` at which the emitter is brightest, and the FWHM of that peak."""
        paraxial = self.height * self.immersion / self.sample_index
        offsets = _FOCUS_TRIALS / np.ptp(_path(self, self.immersion).real)
        by_ring = np.bincount(_RING.ravel(), _lens(self).real.ravel())
        by_ring = by_ring + 1j * np.bincount(_RING.ravel(), _lens(self).imag.ravel())
        on_axis = _rays(self)[0] * (_band_limit() @ by_ring)
        light = abs(_through_the_stage(self, paraxial + offsets) @ on_axis) ** 2
        peak = np.average(offsets, weights=np.maximum(light - light.max() / 2, 0) ** 2)
        return paraxial + float(peak), half_width(light) * float(offsets[1] - offsets[0])


def medium_of(na: float) -> str:
    """The immersion medium that an objective of this NA most likely has."""
    return next(name for name, (highest, _) in MEDIA.items() if na <= highest)


def turns(waves: np.ndarray) -> np.ndarray:
    """exp(2πi·waves), in single precision."""
    angles = (2 * np.pi * waves).astype(np.float32)
    return np.asarray(np.cos(angles) + 1j * np.sin(angles))


def half_width(profile: np.ndarray) -> float:
    """In samples: how many lie above half the peak, with the crossings interpolated."""
    above = profile - profile.max() / 2
    low = np.minimum(above[1:], above[:-1])
    high = np.maximum(above[1:], above[:-1])
    return float(np.clip(high / (high - low + 1e-30), 0, 1).sum())


@lru_cache(maxsize=64)
def _spot(pupil: Pupil) -> np.ndarray:
    if pupil.stage is not None:
        return np.asarray(pupil.spots(np.array([pupil.stage]))[0])
    fields = _coverslip_fields(pupil.perfect) * _lens(pupil)
    return _light(fields, float(np.sum(abs(fields) ** 2)))


def _light(fields: np.ndarray, entering: float) -> np.ndarray:
    """The spot of `fields` (..., field, y, x), as a share of the light that is `entering`."""
    amplitudes = fft.fft(fft.fft(fields, _SIDE, -2), _SIDE)
    light = (amplitudes.real**2 + amplitudes.imag**2).sum(axis=-3)
    return np.asarray(fft.fftshift(light * (_WITHIN / entering / _SIDE**2), (-2, -1)))


@lru_cache(maxsize=4)
def _lens(pupil: Pupil) -> np.ndarray:
    """What the aperture, the aberrations and the rim do to each field."""
    phase = np.tensordot(pupil.waves, _wavefronts(pupil.perfect), 1)
    return np.asarray(_APERTURE * np.exp(pupil.rim * _RADIUS**2) * turns(phase), np.complex64)


@lru_cache(maxsize=16)
def _wavefronts(pupil: Pupil) -> np.ndarray:
    """Of each of `ABERRATIONS`."""
    defocus = _defocus(pupil)
    return np.stack([defocus / _rms(defocus), *(_zernike(*one) for one in _ZERNIKE.values())])


def _zernike(n: int, m: int) -> np.ndarray:
    """Of unit rms."""
    order = abs(m)
    radial = _RADIUS**order * special.eval_jacobi((n - order) // 2, 0, order, 2 * _RADIUS**2 - 1)
    around = np.sin(-m * _ANGLE) if m < 0 else np.cos(m * _ANGLE)
    return np.asarray(math.sqrt((n + 1) * (2 if m else 1)) * radial * around)


@lru_cache(maxsize=16)
def _coverslip_fields(pupil: Pupil) -> np.ndarray:
    """The fields whose spots add, at the best focus."""
    fields = _around(_dipoles(pupil, _RADIUS)) if pupil.na else np.ones((1, 1, 1))
    # Light beyond the critical angle has a phase of its own, which moves the focus.
    trials = turns(np.linspace(-0.25, 0.25, 51)[:, None, None] * _wavefronts(pupil)[0])
    best = trials[abs((trials * _APERTURE * fields[0]).sum(axis=(1, 2))).argmax()]
    return np.asarray(fields * best, np.complex64)


def _rays(pupil: Pupil) -> np.ndarray:
    """`_dipoles` at `_FINE` radii, after the sample. Beyond the critical angle they fade in it."""
    passed = np.exp(2j * np.pi * pupil.height * _path(pupil, pupil.sample_index))
    return np.asarray(_dipoles(pupil, _FINE) * passed, np.complex64)


def _through_the_stage(pupil: Pupil, stages: np.ndarray) -> np.ndarray:
    """(stages, fine radii): what each does to the `_rays`.

    Those that land far off are left out, as smooth as background. No grid could sample them.
    """
    sample, immersion = (_path(pupil, one) for one in (pupil.sample_index, pupil.immersion))
    slopes = pupil.height * _FINE / (sample + 1e-9) - np.outer(stages, _FINE / immersion.real)
    kept = np.cos(np.interp(abs(slopes) / 2, _LANDING, (0, np.pi / 2)), dtype=np.float32) ** 2
    return np.asarray(kept * turns(-np.outer(stages, immersion.real)))


def _path(pupil: Pupil, index: float) -> np.ndarray:
    """At `_FINE` radii: in waves, through a unit of depth in a medium of this `index`."""
    assert pupil.na
    return np.asarray(np.sqrt((index / pupil.na) ** 2 - _FINE**2 + 0j) / 2)


def _on_the_grid(profiles: np.ndarray) -> np.ndarray:
    """From `_FINE` radii to the pupil's samples."""
    return np.asarray(profiles @ _band_limit())[..., _RING]


@cache
def _band_limit() -> np.ndarray:
    """(fine radii, rings). Averaging over a sample's own radii keeps the critical angle smooth."""
    window = np.zeros((len(_FINE), len(_RINGS)), np.float32)
    for mirrored in (_FINE, -_FINE):
        apart = _SAMPLES * (mirrored[:, None] - _RINGS)
        window += np.sinc(0.4 * apart) * np.exp(-((apart / 5) ** 2))
    return np.asarray(window / window.sum(axis=0))


def _dipoles(pupil: Pupil, radius: np.ndarray) -> np.ndarray:
    """Richards and Wolf's three integrands, with Fresnel's transmission from the sample."""
    na, sample_index, index = pupil.na, pupil.sample_index, pupil.immersion
    assert na
    sine = na * radius / sample_index
    cosine = np.sqrt(1 - sine**2 + 0j)
    beyond = np.sqrt(1 - (na * radius / index) ** 2)  # the cosine in the immersion medium
    across = beyond**0.5 / (sample_index * cosine + index * beyond)
    within = beyond**0.5 / (index * cosine + sample_index * beyond)
    even = (within * cosine + across) / math.sqrt(2)
    twofold = (within * cosine - across) / math.sqrt(2)
    return np.stack([even, within * sine, twofold])


def _around(dipoles: np.ndarray) -> np.ndarray:
    """The five fields of `_dipoles` (..., 3, y, x), as they turn about the axis."""
    return np.asarray(dipoles[..., [0, 1, 1, 2, 2], :, :] * _TURNING)


def _defocus(pupil: Pupil) -> np.ndarray:
    """In waves, for an emitter at unit distance from the focus."""
    sine = pupil.na / pupil.sample_index if pupil.na else HIGH_APERTURE
    waves = -np.sqrt(np.maximum(sine**-2 - _RADIUS**2, 0)) / 2
    return np.asarray(waves - np.average(waves, weights=_APERTURE))


def _rms(wavefront: np.ndarray) -> float:
    return math.sqrt(np.average(wavefront**2, weights=_APERTURE))
