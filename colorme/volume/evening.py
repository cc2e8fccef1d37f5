"""What keeps filled bodies even, between the steps of a volume's fit."""

import numpy as np
from scipy import ndimage

_EVEN_OVER = 2  # PSF widths and depths
_WIDE = 14  # PSF widths, over which a body's light is bounded
_SLACK = 1.3  # times that which its variance shows


class Evening:
    """For a fit from the light `start`, with any wide `bodies` in it. `psf` is in voxels.

    least : the light that any voxel keeps.
    shares : of each voxel's light, that which is the bodies'.
    """

    def __init__(
        self, start: np.ndarray, bodies: np.ndarray | None, psf: np.ndarray, least: float
    ) -> None:
        self._psf = psf
        self._least = np.float32(least)
        self.shares: np.ndarray | float = 0.0
        self._outline: np.ndarray | float = 1.0
        self._most = None
        if bodies is not None:
            self.shares = bodies / start
            self._outline = 1 + self.shares * (bodies / (box_mean(bodies, psf) + self._least) - 1)
            self._most = _SLACK * self._wide_mean(start * self.shares)

    def __call__(self, light: np.ndarray, ahead: np.ndarray) -> None:
        """Smooth where the light is even. Mottle is chance, unless the frames call for it again."""
        mean, square = (box_mean(one, _EVEN_OVER * self._psf) for one in (light, light**2))
        evenness = np.minimum(mean**2 / (square + 1e-30), 1)
        change = 1 + evenness**2 * (box_mean(light, self._psf) * self._outline / light - 1)
        for one in (light, ahead):
            one *= change
            if self._most is not None:  # The mean frames hardly tell a wide layer's light.
                one *= np.minimum(self._most / self._wide_mean(one * self.shares), 1) ** self.shares

    def _wide_mean(self, light: np.ndarray) -> np.ndarray:
        return np.asarray(box_mean(light, self._psf * (0, _WIDE, _WIDE)) + self._least)


def box_mean(light: np.ndarray, sides: np.ndarray) -> np.ndarray:
    mean = ndimage.uniform_filter(light, (sides // 2 * 2 + 1).astype(int))
    return np.maximum(mean, 0, out=mean)
