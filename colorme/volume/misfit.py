"""How the volume's image is compared with the mean frames: ‖W·D·B·(ȳ − Ψx)‖².

B takes out each plane's smooth background, and D divides by the noise. W lifts the fine detail that
the lens dims. The blinking's own noise is blurred by the lens too, so detail deserves more weight.
"""

import numpy as np
from scipy import fft

from ..optics.depth import cubic_weights, sectioned
from ..optics.smoothing import local_mean
from .imaging import Spots, StackImaging

_BACKGROUND_PERIOD = 20  # PSF widths, from which the background takes the light
_MOST_LIFT = 10
_MOST_LIFT_IN_DEPTH = 3
_WEIGHED_DEPTH = 2  # axial FWHMs, over which the planes pull on a layer
_NEGLIGIBLE = 1e-4


class Background:
    """B, for frames of this `shape` and a PSF `fwhm` pixels wide. `share` is of each cosine."""

    def __init__(self, shape: tuple[int, ...], fwhm: float) -> None:
        fy, fx = map(_frequencies, shape)
        relative = np.hypot(fy[:, None], fx) * _BACKGROUND_PERIOD * fwhm
        self.share = np.exp(-(relative**2)).astype(np.float32)
        # Few cosines are smooth, so matrices take them out faster than a transform would.
        rows = np.count_nonzero(self.share[:, 0] > _NEGLIGIBLE)
        columns = np.count_nonzero(self.share[0] > _NEGLIGIBLE)
        self._smooth = self.share[:rows, :columns]
        self._rows = _cosines(len(fy))[:rows]
        self._columns = _cosines(len(fx))[:columns]

    def removed(self, frames: np.ndarray) -> np.ndarray:
        amplitudes = self._rows @ frames @ self._columns.T * self._smooth
        return frames - self._rows.T @ amplitudes @ self._columns


class Misfit:
    """`sampling` is the planes' step over Nyquist's. With it, W lifts detail in depth too."""

    def __init__(self, weights: np.ndarray, spots: Spots, sampling: float | None = None) -> None:
        typical = spots.typical(*map(_frequencies, weights.shape[1:]))
        transfer = abs(typical)
        passed = transfer.sum(axis=0) / transfer[:, 0, 0].sum()
        self.weights = weights
        self.background = Background(weights.shape[1:], spots.fwhm)
        smooth = self.background.share
        self._lift = (1 / (passed + 1 / _MOST_LIFT)).astype(np.float32)
        self.fwhm = spots.fwhm
        layers = spots.layers
        spacing = np.diff(layers.distinct_defocus)[0]
        gain = np.max(transfer.sum(axis=0) * (1 - smooth) * self._lift) * spacing
        # (layers, planes): by how much a plane's weights count in a layer's curvature.
        depth = _WEIGHED_DEPTH * layers.axial_fwhm
        self._shares = sectioned(layers.defocus.T, depth) * gain**2 / depth / layers.step
        # (layers, planes, defocus): from the typical PSFs to each layer's.
        pairs = cubic_weights(layers.distinct_defocus, layers.defocus.T)
        whole = pairs.sum(axis=1) @ transfer[:, 0, 0]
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
            pairs = self._across_planes @ self._across_planes @ pairs
        pulled = (typical * (1 - smooth) * self._lift**2).reshape(len(typical), -1)
        gram = (pulled @ pulled.conj().T).real / pulled.shape[1]
        self._noise = np.sqrt(np.sum(pairs @ gram * pairs, axis=(1, 2))) / (whole + 1e-30)

    def standard_errors(self, imaging: StackImaging) -> np.ndarray:
        """On the layers' grid: of the gradient, from the frames' noise."""
        seen = np.stack([*imaging.blur_adjoint(self.weights)])
        seen *= self._noise[:, None, None]
        return seen

    def curvature(self, imaging: StackImaging) -> np.ndarray:
        """On the layers' grid: the most that an even sample of unit light gives."""
        q = imaging.upsample
        squares = [local_mean(one**2, self.fwhm) for one in self.weights]
        sizes = zip(imaging.sides, self.weights.shape[1:], strict=True)
        ends = [(imaging.margin, side - size - imaging.margin) for side, size in sizes]
        sums = np.tensordot(self._shares * q**2, squares, 1).astype(np.float32)
        return np.pad(sums, [(0, 0), *ends], "edge").repeat(q, 1).repeat(q, 2)

    def whitened(self, frames: np.ndarray) -> np.ndarray:
        """W·D·B·frames, as the amplitudes of cosines."""
        return self._lifted(_to_cosines(self.background.removed(frames) * self.weights))

    def adjoint(self, whitened: np.ndarray) -> np.ndarray:
        return self.background.removed(_from_cosines(self._lifted(whitened)) * self.weights)

    def _lifted(self, amplitudes: np.ndarray) -> np.ndarray:
        if self._across_planes is not None:
            amplitudes = np.tensordot(self._across_planes, amplitudes, 1)
        return amplitudes * self._lift


def _frequencies(size: int) -> np.ndarray:
    return np.arange(size) / (2 * size)


def _cosines(size: int) -> np.ndarray:
    return fft.dct(np.eye(size, dtype=np.float32), axis=0, norm="ortho")


def _to_cosines(frames: np.ndarray) -> np.ndarray:
    return fft.dctn(frames, axes=(1, 2), norm="ortho")


def _from_cosines(amplitudes: np.ndarray) -> np.ndarray:
    return fft.idctn(amplitudes, axes=(1, 2), norm="ortho")
