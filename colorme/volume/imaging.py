"""Ψ with depth: from the light on a volume's layers to the mean frames of its planes, and back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._core.layers import mix_spectra
from ..optics.depth import DepthPsf, anchors_over, pair_weights
from ..optics.psf import waves
from .layers import Layers


@dataclass(frozen=True, eq=False)
class Spots:
    """The PSF of each of the `layers` in each plane.

    A sample that steadily moves and fades looks as if its PSF were tilted and lopsided.

    drift : in pixels down and across, while the focus moves by the layers' axial FWHM.
    fading : of the light's logarithm, likewise.
    """

    psf: DepthPsf
    layers: Layers
    drift: tuple[float, float] = (0.0, 0.0)
    fading: float = 0.0

    @property
    def parameters(self) -> dict[str, float]:
        down, across = self.drift
        return self.psf.parameters | {"drift_y": down, "drift_x": across, "fading": self.fading}

    def having(self, parameters: Mapping[str, float]) -> "Spots":
        new = self.parameters | {name: float(value) for name, value in parameters.items()}
        drift = new["drift_y"], new["drift_x"]
        return Spots(self.psf.having(new), self.layers, drift, new["fading"])

    @property
    def fwhm(self) -> float:
        """In pixels."""
        return self.psf.fwhm / self.psf.pixel_size

    @property
    def cutoff(self) -> float:
        """In cycles a pixel."""
        return 1 / self.psf.psf.unit

    def typical(self, fy: np.ndarray, fx: np.ndarray) -> np.ndarray:
        """(defocus, fy, fx): the transfer functions of the stack's middle."""
        return self.psf.transfers(self.psf.middle, self.layers.distinct_defocus, fy, fx)

    def transfers(self, fy: np.ndarray, fx: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """(fy, entries, 2, fx): times `factor`, with the real and imaginary parts apart."""
        psf = self.psf
        layers = self.layers
        defocus = layers.distinct_defocus
        anchors = anchors_over(layers.places[layers.kept], layers.axial_fwhm)
        table = np.stack([psf.transfers(one, defocus, fy, fx) for one in anchors])
        table *= factor * psf.in_focus(psf.middle).centring(fy, fx)
        table *= np.hypot(fy[:, None], fx) < self.cutoff
        moved = defocus / layers.axial_fwhm
        table *= waves(self.drift[0] * moved, fy)[..., None]
        table *= waves(self.drift[1] * moved, fx)[:, None]
        table *= np.exp(-self.fading * moved)[:, None, None]
        parts = np.stack([table.real, table.imag], axis=-2).reshape(-1, len(fy), 2 * len(fx))
        planes, places = np.nonzero(layers.entries >= 0)
        weights = pair_weights(anchors, defocus, layers.foci[planes], layers.places[places])
        return np.asarray(weights @ parts.swapaxes(0, 1)).reshape(len(fy), -1, 2, len(fx))


class StackImaging:
    """For frames of this `shape`, and layers with `upsample` pixels to a camera pixel.

    The layers pass the frame by `margin` on the top and the left, and by at least as much
    elsewhere. They are periodic.
    """

    def __init__(self, spots: Spots, shape: tuple[int, ...], upsample: int, margin: int) -> None:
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
        self._transfers = spots.transfers(fy, fx, upsample**2 * shift)
        self._entries = spots.layers.entries
        self._entries_back = np.ascontiguousarray(self._entries.T)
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
            self._transfers, 1, self._entries, self._rows, self._layer_spectra, self._plane_spectra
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
        mix_spectra(
            self._transfers, -1, self._entries_back, self._rows, spectra, self._layer_spectra
        )
        for spectrum in self._layer_spectra:
            yield fft.irfft(fft.ifft(spectrum, axis=0), self._fine[1])
