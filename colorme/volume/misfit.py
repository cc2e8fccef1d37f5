"""How the volume's image is compared with the mean frames: ‖W·D·B·(ȳ − Ψx)‖².

B takes out each plane's smooth background, and D divides by the noise. W lifts the fine detail that
the lens dims. The blinking's own noise is blurred by the lens too, so detail deserves more weight.
"""

import numpy as np
from scipy import fft

from ..optics.depth import sectioned
from ..optics.smoothing import local_mean
from .imaging import Spots, StackImaging

_BACKGROUND_PERIOD = 20  # PSF widths, from which the background takes the light
_MOST_LIFT = 10
_MOST_LIFT_IN_DEPTH = 3
_WEIGHED_DEPTH = 2  # axial FWHMs, over which the planes pull on a layer
_NEGLIGIBLE = 1e-4


class Misfit:
    """`sampling` is the planes' step over Nyquist's. With it, W lifts detail in depth too."""

    def __init__(self, weights: np.ndarray, spots: Spots, sampling: float | None = None) -> None:
        fy, fx = (np.arange(size) / (2 * size) for size in weights.shape[1:])
        relative = np.hypot(fy[:, None], fx) * _BACKGROUND_PERIOD * spots.fwhm
        transfer = abs(spots.typical(fy, fx))
        passed = transfer.sum(axis=0) / transfer[:, 0, 0].sum()
        self.weights = weights
        smooth = np.exp(-(relative**2)).astype(np.float32)
        # Few cosines are smooth, so matrices take them out faster than a transform would.
        rows, columns = (np.count_nonzero(edge > _NEGLIGIBLE) for edge in (smooth[:, 0], smooth[0]))
        self._smooth = smooth[:rows, :columns]
        self._rows = _cosines(len(fy))[:rows]
        self._columns = _cosines(len(fx))[:columns]
        self._lift = (1 / (passed + 1 / _MOST_LIFT)).astype(np.float32)
        self.fwhm = spots.fwhm
        layers = spots.layers
        spacing = np.diff(layers.distinct_defocus)[0]
        gain = np.max(transfer.sum(axis=0) * (1 - smooth) * self._lift) * spacing
        # (layers, planes): by how much a plane's weights count in a layer's curvature.
        depth = _WEIGHED_DEPTH * layers.axial_fwhm
        self._shares = sectioned(layers.defocus.T, depth) * gain**2 / depth / layers.step
        # Ψᵀ of this is about the standard error of the misfit's gradient.
        noise = np.sqrt(np.mean((transfer * (1 - smooth) * self._lift**2) ** 2) / len(weights))
        self.standard_error = weights * np.float32(noise / transfer[:, 0, 0].mean())
        self._across_planes = None
        if sampling:
            relative = np.minimum(np.arange(len(weights)) / len(weights) / sampling, 1)
            lift = 1 + (_MOST_LIFT_IN_DEPTH - 1) * relative[:, None] ** 2
            cosines = _cosines(len(weights))
            self._across_planes = (cosines.T @ (lift * cosines)).astype(np.float32)
            # A plane that weighs more than its neighbours is itself detail in depth.
            pulls = self._shares * weights.mean(axis=(1, 2)) + 1e-30
            lifted = np.sum((pulls @ self._across_planes) ** 2, axis=1) / np.sum(pulls**2, axis=1)
            self._shares *= lifted[:, None]

    def curvature(self, imaging: StackImaging) -> np.ndarray:
        """On the layers' grid: the most that an even sample of unit light gives."""
        q = imaging.upsample
        squares = [local_mean(one**2, self.fwhm) for one in self.weights]
        sizes = zip(imaging.sides, self.weights.shape[1:], strict=True)
        ends = [(imaging.margin, side - size - imaging.margin) for side, size in sizes]
        sums = np.tensordot(self._shares * q**2, squares, 1).astype(np.float32)
        return np.pad(sums, [(0, 0), *ends], "edge").repeat(q, 1).repeat(q, 2)

    def without_background(self, frames: np.ndarray) -> np.ndarray:
        amplitudes = self._rows @ frames @ self._columns.T * self._smooth
        return frames - self._rows.T @ amplitudes @ self._columns

    def whitened(self, frames: np.ndarray) -> np.ndarray:
        """W·D·B·frames, as the amplitudes of cosines."""
        return self._lifted(_to_cosines(self.without_background(frames) * self.weights))

    def adjoint(self, whitened: np.ndarray) -> np.ndarray:
        return self.without_background(_from_cosines(self._lifted(whitened)) * self.weights)

    def _lifted(self, amplitudes: np.ndarray) -> np.ndarray:
        if self._across_planes is not None:
            amplitudes = np.tensordot(self._across_planes, amplitudes, 1)
        return amplitudes * self._lift


def _cosines(size: int) -> np.ndarray:
    return fft.dct(np.eye(size, dtype=np.float32), axis=0, norm="ortho")


def _to_cosines(frames: np.ndarray) -> np.ndarray:
    return fft.dctn(frames, axes=(1, 2), norm="ortho")


def _from_cosines(amplitudes: np.ndarray) -> np.ndarray:
    return fft.idctn(amplitudes, axes=(1, 2), norm="ortho")
