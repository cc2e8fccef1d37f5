"""The PSF: a pupil's spot, blurred and partly scattered, and what a bead shows beyond that.

Lengths are in camera pixels, and frequencies in cycles a pixel.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .gaussian import FWHM_PER_SIGMA
from .pupil import ABERRATIONS, PLACES, Pupil, half_width, turns

RADIUS = 8  # widths, to which the wings are followed. What lies beyond is as smooth as background.
HIGHEST = 1.6  # cycles a width, beyond which the transfer function is zero
SCATTER = {"near_scatter": 0.6, "far_scatter": 1.3}  # sigmas, in widths
_FREQUENCIES = np.arange(-36, 37) / 24  # in cycles a width. No PSF passes any power beyond them.
_CORE_FROM = 0.3  # cycles a width. Lower frequencies are the wings'.
_ROUND = 0.06  # The widths of two axes that differ by less are stated as one.


@dataclass(frozen=True)
class Table:
    """A square image, row by row, about its middle pixel. Its pixels are `pitch` widths apart.

    defocus : that of the pupil beside which it was measured.
    """

    values: tuple[float, ...]
    pitch: float
    defocus: float

    @cached_property
    def image(self) -> np.ndarray:
        return np.reshape(self.values, (math.isqrt(len(self.values)), -1))

    def transfer(self, fy: np.ndarray, fx: np.ndarray) -> np.ndarray:
        """At these cycles a width, without the area of its own pixels."""
        places = np.arange(len(self.image)) - len(self.image) // 2
        down, across = (
            waves(own, places)
            * ((abs(own) < 1 / 2) / np.sinc(np.minimum(abs(own), 1 / 2)))[:, None]
            for own in (fy * self.pitch, fx * self.pitch)
        )
        return np.asarray(down @ self.image @ across.T)


@dataclass(frozen=True)
class Psf:
    """Its light is 1, and it holds no pixel's area.

    width : for rows and columns, the FWHM that it would have with a perfect `pupil` and no scatter.
    diffraction : 1 for the pupil's own spot. Less shrinks the spot, and a Gaussian blur makes up
        the `width`. At 0 only that Gaussian is left.
    scatter : the share of the light that is blurred further by each of `SCATTER`.
    measured : what a bead shows beyond all that.
    """

    width: tuple[float, float]
    diffraction: float = 1.0
    pupil: Pupil = Pupil()
    scatter: tuple[float, ...] = (0.0,) * len(SCATTER)
    measured: Table | None = None

    @classmethod
    def of_objective(cls, pupil: Pupil, wavelength: float) -> "Psf":
        """That of theory, for a `pupil` whose NA is known."""
        assert pupil.na
        width = _perfect_width(pupil, 1.0) * wavelength / (2 * pupil.na)
        return cls((width, width), pupil=pupil)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Psf":
        """From what JSON made of `dataclasses.asdict`."""
        pupil = Pupil(**stored["pupil"] | {"waves": tuple(stored["pupil"]["waves"])})
        table = stored["measured"]
        table = table and Table(**table | {"values": tuple(table["values"])})
        return cls(
            tuple(stored["width"]), stored["diffraction"], pupil, tuple(stored["scatter"]), table
        )

    @property
    def parameters(self) -> dict[str, float]:
        """All that a fit may change. The size and the elongation are logarithms of the `width`."""
        rows, columns = map(math.log, self.width)
        return {
            "size": (rows + columns) / 2,
            "elongation": (rows - columns) / 2,
            "diffraction": self.diffraction,
            "rim": self.pupil.rim,
            **dict(zip(ABERRATIONS, self.pupil.waves, strict=True)),
            **dict(zip(SCATTER, self.scatter, strict=True)),
        }

    def having(self, parameters: Mapping[str, float]) -> "Psf":
        """With some of its `parameters` changed."""
        new = self.parameters | {name: float(value) for name, value in parameters.items()}
        return Psf(
            (math.exp(new["size"] + new["elongation"]), math.exp(new["size"] - new["elongation"])),
            new["diffraction"],
            replace(self.pupil, waves=tuple(new[name] for name in ABERRATIONS), rim=new["rim"]),
            tuple(new[name] for name in SCATTER),
            self.measured,
        )

    def scaled(self, factor: float) -> "Psf":
        return replace(self, width=(factor * self.width[0], factor * self.width[1]))

    @property
    def unit(self) -> float:
        """The `pupil`'s unit of length, as its spot is drawn."""
        width = _perfect_width(self.pupil.perfect, self.diffraction)
        return math.sqrt(math.prod(self.width)) * self.diffraction / width

    @property
    def depth_of_a_wave(self) -> float:
        """The distance from the focus that gives one wave rms of defocus."""
        unit = float(np.mean(self.width)) / _perfect_width(self.pupil.perfect, 1.0)
        return self.pupil.depth_of_a_wave * unit

    def scattering(self, further: float) -> "Psf":
        """With `further` times its light added to the far scatter."""
        share = (self.parameters["far_scatter"] + further) / (1 + further)
        return self.having({"far_scatter": share, "near_scatter": self.scatter[0] / (1 + further)})

    def uncentred_transfer(self, fy: np.ndarray, fx: np.ndarray) -> np.ndarray:
        """The optical transfer function at each of the frequencies `fy` with each of `fx`."""
        transfer = self.transfer_of(self.pupil.spot, fy, fx)
        if self.measured:
            total = self.pupil.spot.sum() + self.measured.image.sum()
            rest = self.measured.transfer(fy * self.width[0], fx * self.width[1])
            transfer = (transfer + rest) / total
        return transfer

    def transfer_of(self, spots: np.ndarray, fy: np.ndarray, fx: np.ndarray) -> np.ndarray:
        """The same, without a bead, for any `spots` of its pupil."""
        fy = fy * self.width[0]
        fx = fx * self.width[1]
        width = _perfect_width(self.pupil.perfect, self.diffraction)
        transfer = _blurred_spot(spots, self.diffraction, width, fy, fx)
        if any(self.scatter):
            blurs = (np.outer(_gaussian(fy, one), _gaussian(fx, one)) for one in SCATTER.values())
            changes = (share * (blur - 1) for share, blur in zip(self.scatter, blurs, strict=True))
            transfer *= 1 + sum(changes)
        return transfer

    def centring(self, fy: np.ndarray, fx: np.ndarray) -> np.ndarray:
        """The factor that moves the middle of the PSF's core to zero."""
        down, across = (waves(own, -at) for own, at in zip((fy, fx), self.centre, strict=True))
        return np.asarray(down * across.T)

    def transfer(self, fy: np.ndarray, fx: np.ndarray) -> np.ndarray:
        return np.asarray(self.uncentred_transfer(fy, fx) * self.centring(fy, fx))

    def image(self, radius: int, step: float, blur: float = 0.0, pixel: float = 1.0) -> np.ndarray:
        """The light for each pixel's area, at up to `radius` steps from the middle on each axis.

        blur : the variance of a further Gaussian blur, which may be negative.
        pixel : the side of the square over which it is averaged.
        """
        period = 2 * radius * step + 2 * RADIUS * max(self.width)  # The copies' wings have faded.
        highest = _FREQUENCIES[-1] / min(self.width) * (2 - self.diffraction)
        count = math.ceil(highest * period)
        f = np.arange(-count, count + 1) / period
        along = waves(-step * np.arange(-radius, radius + 1), f) / period
        along *= np.exp(-2 * np.pi**2 * blur * f**2) * np.sinc(f * pixel)
        return np.asarray((along @ self.transfer(f, f) @ along.T).real, float)

    def passed(self, frequencies: np.ndarray) -> np.ndarray:
        """The rms of the transfer function over four directions, in cycles a pixel."""
        return np.asarray(np.interp(frequencies, *self._by_rays, right=0))

    @cached_property
    def core(self) -> tuple[tuple[float, float], float]:
        """The sigmas and the light of the Gaussian that passes fine detail most nearly alike."""
        fy, fx, size, weight = self._fine_detail
        design = np.stack([np.ones_like(fy), -2 * (np.pi * fy) ** 2, -2 * (np.pi * fx) ** 2], 1)
        terms = np.linalg.lstsq(design * weight[:, None], np.log(abs(size)) * weight)[0]
        rows, columns = np.sqrt(np.maximum(terms[1:], (min(self.width) / 4) ** 2)).tolist()
        return (rows, columns), round(math.exp(min(terms[0], 0)), 3)

    @cached_property
    def fwhm(self) -> tuple[float, float]:
        """Through its peak, down the rows and across the columns. Nearly equal ones are made so."""
        step = max(self.width) / 12
        image = self.image(48, step, pixel=0)
        row, column = np.unravel_index(image.argmax(), image.shape)
        cuts = zip((image[:, column], image[row]), self.width, strict=True)
        rows, columns = (width * round(step * half_width(cut) / width, 3) for cut, width in cuts)
        if abs(math.log(rows / columns)) < _ROUND:
            rows = columns = math.sqrt(rows * columns)
        return rows, columns

    @cached_property
    def _fine_detail(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The frequencies that the core passes, the transfer function there, and their weights."""
        down, across = (_FREQUENCIES / width for width in self.width)
        transfer = self.uncentred_transfer(down, across)
        fy, fx = np.meshgrid(down, across, indexing="ij")
        radius = np.hypot(_FREQUENCIES[:, None], _FREQUENCIES)
        weight = abs(transfer) * np.clip(radius / _CORE_FROM - 1 / 2, 0, 1)
        used = weight > weight.max() / 100
        return fy[used], fx[used], transfer[used], weight[used]

    @cached_property
    def centre(self) -> np.ndarray:
        """(2, 1): the place about which the phase of fine detail has no slope."""
        fy, fx, transfer, weight = self._fine_detail
        design = -2 * np.pi * np.stack([fy, fx], 1) * weight[:, None]
        # The sine, unlike the phase, does not jump where defocus inverts the contrast.
        centre = np.zeros(2)
        for _ in range(4):
            turned = (
                transfer / abs(transfer) * np.exp(2j * np.pi * (fy * centre[0] + fx * centre[1]))
            )
            centre += np.linalg.lstsq(design, turned.imag * weight)[0]
        return centre[:, None]

    @cached_property
    def _by_rays(self) -> tuple[np.ndarray, np.ndarray]:
        """Along both axes and both diagonals."""
        f = np.linspace(0, 2 / min(self.width), 161)
        slant = f / math.sqrt(2)
        rays = (
            self.uncentred_transfer(f, f[:1])[:, 0],
            self.uncentred_transfer(f[:1], f)[0],
            *(self.uncentred_transfer(slant, sign * slant).diagonal() for sign in (1, -1)),
        )
        return f, np.sqrt(np.mean(np.abs(rays) ** 2, axis=0))


def waves(frequencies: np.ndarray, places: np.ndarray) -> np.ndarray:
    """exp(-2πi·f·x) for each with each, in single precision."""
    return turns(np.outer(-frequencies, places))


def distances_within(radius: int) -> np.ndarray:
    """From the middle of a square, in pixels."""
    steps = np.arange(-radius, radius + 1)
    return np.hypot(steps[:, None], steps)


def _gaussian(frequencies: np.ndarray, sigma: float) -> np.ndarray:
    # Smaller factors would give subnormal products, which are very slow.
    return np.exp(-np.minimum(2 * (np.pi * sigma * frequencies) ** 2, 20), dtype=np.float32)


def _blurred_spot(
    spot: np.ndarray, diffraction: float, width: float, fy: np.ndarray, fx: np.ndarray
) -> np.ndarray:
    """Its transfer function, where the unit of length is `width` of the pupil's own."""
    sigma = math.sqrt(max(1 - diffraction**2, 0)) / FWHM_PER_SIGMA

    def along(frequencies: np.ndarray) -> np.ndarray:
        cutoffs = diffraction * frequencies / width
        passed = _gaussian(frequencies / width, sigma) * (abs(cutoffs) < 1)
        return np.asarray(waves(cutoffs, PLACES) * passed[:, None])

    # What lies beyond the spot's table comes within reach as the spot shrinks.
    total = diffraction + (1 - diffraction) * spot.sum(axis=(-2, -1), keepdims=True)
    return np.asarray(along(fy) @ spot @ along(fx).T / total)


@lru_cache(maxsize=256)
def _perfect_width(pupil: Pupil, diffraction: float) -> float:
    """The FWHM of `_blurred_spot`, in the pupil's own lengths."""
    f = np.linspace(-2, 2, 65)
    across = _blurred_spot(pupil.spot, diffraction, 1.0, f, f).real.sum(axis=0, dtype=float)
    places = np.linspace(0, 1, 65)
    profile = np.cos(2 * np.pi * np.outer(places, f)) @ across
    return 2 * float(np.interp(-profile[0] / 2, -np.minimum.accumulate(profile), places))
