"""Ψ with depth: from the light on a volume's layers to the mean frames of its planes, and back."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from .._core.layers import mix_spectra
from ..optics.depth import DepthPsf
from ..optics.gaussian import AIRY_FWHM, pixel_transfer
from .layers import Layers


@dataclass(frozen=True, eq=False)
class Spots:
    """The PSF at each of a volume's `Layers.distinct_defocus`. Lengths are in camera pixels.

    centres : (spots, 2), where the middle of each image lies.
    """

    images: np.ndarray
    centres: np.ndarray
    pitch: float
    fwhm: float
    binned: bool

    @classmethod
    def of(cls, psf: DepthPsf, layers: Layers, pixel_size: float) -> "Spots":
        images = psf.spots(layers.distinct_defocus).astype(np.float32)
        centres = np.zeros((len(images), 2))
        return cls(images, centres, psf.pitch / pixel_size, psf.fwhm / pixel_size, psf.binned)

    def drifting(self, shifts: np.ndarray, gains: np.ndarray) -> "Spots":
        """Each moved and dimmed, as a sample that drifts and bleaches seems to do to it."""
        images = self.images * gains.astype(np.float32)[:, None, None]
        return replace(self, images=images, centres=self.centres + shifts)

    @property
    def cutoff(self) -> float:
        """In cycles a pixel. A bead may be wider than its lens's Airy pattern, and pass more."""
        return 1 / (2 * self.pitch) if self.binned else 2 * AIRY_FWHM / self.fwhm

    def transfer(self, fy: np.ndarray, fx: np.ndarray) -> np.ndarray:
        """(spots, fy, fx), with the camera's pixel."""
        side = self.images.shape[1]
        places = (np.arange(side) - side // 2) * self.pitch
        transfer = _waves(fy, places) @ (self.images @ _waves(places, fx))
        transfer *= (
            _waves(self.centres[:, 0], fy)[..., None] * _waves(self.centres[:, 1], fx)[:, None]
        )
        transfer *= np.hypot(fy[:, None], fx) < self.cutoff
        return transfer if self.binned else transfer * pixel_transfer(fy[:, None], fx).astype("f4")


class StackImaging:
    """For frames of this `shape`, and layers with `upsample` pixels to a camera pixel.

    The layers pass the frame by `margin` on the top and the left, and by at least as much
    elsewhere. They are periodic.
    """

    def __init__(
        self, spots: Spots, layers: Layers, shape: tuple[int, ...], upsample: int, margin: int
    ) -> None:
        self.upsample = upsample
        self.margin = margin
        self.sides = [fft.next_fast_len(size + 2 * margin, real=True) for size in shape]
        self._fine = height, width = [side * upsample for side in self.sides]
        self._seen = [slice(margin * upsample, (margin + n) * upsample, upsample) for n in shape]
        band = min(spots.cutoff, upsample / 2)
        fy = fft.fftfreq(height, 1 / upsample)
        fx = fft.rfftfreq(width, 1 / upsample)
        self._rows = np.flatnonzero(abs(fy) < band)
        fy = fy[self._rows]
        fx = fx[fx < band]
        # A camera pixel is read at its first fine pixel, whose centre is not its own.
        shift = np.exp(1j * np.pi * (1 - 1 / upsample) * (fy[:, None] + fx))
        transfer = spots.transfer(fy, fx) * (upsample**2 * shift).astype("c8")
        transfer = np.moveaxis(transfer, 0, 1)
        self._forward = np.stack([transfer.real, transfer.imag], axis=2).copy()
        self._backward = np.stack([transfer.real, -transfer.imag], axis=2).copy()
        self._entries = layers.entries
        self._entries_back = np.ascontiguousarray(layers.entries.T)
        self._plane_spectra, self._layer_spectra = (
            np.zeros((count, height, len(fx)), np.complex64) for count in self._entries.shape
        )

    @property
    def fine_shape(self) -> tuple[int, int, int]:
        return self._entries.shape[1], *self._fine

    def blur(self, light: np.ndarray) -> np.ndarray:
        """Ψ·light, of shape (planes, H, W)."""
        columns = self._layer_spectra.shape[2]
        for spectrum, layer in zip(self._layer_spectra, light, strict=True):
            spectrum[:] = fft.fft(fft.rfft(layer)[:, :columns], axis=0)
        self._plane_spectra[:] = 0
        mix_spectra(
            self._forward, self._entries, self._rows, self._layer_spectra, self._plane_spectra
        )
        rows = fft.ifft(self._plane_spectra, axis=1)[:, self._seen[0]]
        return fft.irfft(rows, self._fine[1])[..., self._seen[1]]

    def blur_adjoint(self, frames: np.ndarray) -> Iterator[np.ndarray]:
        """Each layer of Ψᵀ·frames in turn, while it is in the processor's cache."""
        spread = np.zeros((*frames.shape[:2], self._fine[1]), np.float32)
        spread[..., self._seen[1]] = frames
        self._plane_spectra[:] = 0
        self._plane_spectra[:, self._seen[0]] = fft.rfft(spread)[
            ..., : self._plane_spectra.shape[2]
        ]
        spectra = fft.fft(self._plane_spectra, axis=1)
        self._layer_spectra[:] = 0
        mix_spectra(self._backward, self._entries_back, self._rows, spectra, self._layer_spectra)
        for spectrum in self._layer_spectra:
            yield fft.irfft(fft.ifft(spectrum, axis=0), self._fine[1])


def _waves(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.exp(-2j * np.pi * np.outer(first, second)).astype(np.complex64)
