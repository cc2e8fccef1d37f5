"""How the volume's image is compared with the mean frames: ‖W·D·B·(ȳ − Ψx)‖².

B takes out each plane's smooth background, and D divides by the noise. W lifts the fine detail that
the lens dims. The blinking's own noise is blurred by the lens too, so detail deserves more weight.
"""

import numpy as np
from scipy import fft

from .imaging import Spots

_BACKGROUND_PERIOD = 20  # PSF widths, from which the background takes the light
_MOST_LIFT = 10


class Misfit:
    def __init__(self, weights: np.ndarray, spots: Spots) -> None:
        fy, fx = (np.arange(size) / (2 * size) for size in weights.shape[1:])
        relative = np.hypot(fy[:, None], fx) * _BACKGROUND_PERIOD * spots.fwhm
        transfer = abs(spots.transfer(fy, fx))
        passed = transfer.sum(axis=0) / transfer[:, 0, 0].sum()
        self.weights = weights
        self._sharp = (1 - np.exp(-(relative**2))).astype(np.float32)
        self._lift = (1 / (passed + 1 / _MOST_LIFT)).astype(np.float32)
        self.fwhm = spots.fwhm
        # Ψᵀ of this is about the standard error of the misfit's gradient.
        noise = np.sqrt(np.mean((transfer * self._sharp * self._lift**2) ** 2) / len(weights))
        self.standard_error = weights * np.float32(noise / transfer[:, 0, 0].mean())

    def without_background(self, frames: np.ndarray) -> np.ndarray:
        return _from_cosines(_to_cosines(frames) * self._sharp)

    def whitened(self, frames: np.ndarray) -> np.ndarray:
        """W·D·B·frames, as the amplitudes of cosines."""
        return _to_cosines(self.without_background(frames) * self.weights) * self._lift

    def adjoint(self, whitened: np.ndarray) -> np.ndarray:
        return self.without_background(_from_cosines(whitened * self._lift) * self.weights)


def _to_cosines(frames: np.ndarray) -> np.ndarray:
    return fft.dctn(frames, axes=(1, 2), norm="ortho")


def _from_cosines(amplitudes: np.ndarray) -> np.ndarray:
    return fft.idctn(amplitudes, axes=(1, 2), norm="ortho")
