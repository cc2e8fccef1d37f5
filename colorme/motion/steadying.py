"""Moving frames back, without the camera's own marks, which do not move with the sample."""

from dataclasses import dataclass

import numpy as np

from ..noise.fixed_pattern import noise_std_of, without_spikes
from ..noise.mask import inpainted
from .flow import Motion
from .warping import warped

_NARROWEST = 0.64  # pixels: the sigma of a PSF that is still sampled at all
_HOT = 6  # standard deviations


@dataclass(frozen=True)
class Steadying:
    """`hot` is the excess of each hot pixel, and `fill` stands in for those that are not `usable`."""

    motion: Motion
    usable: np.ndarray
    hot: np.ndarray
    fill: np.ndarray

    @classmethod
    def of(cls, motion: Motion, mean: np.ndarray, usable: np.ndarray) -> "Steadying":
        """`mean` is that of the frames as they were filmed."""
        mean = inpainted(mean, usable)
        clean = without_spikes(mean, _HOT * noise_std_of(mean), _NARROWEST)
        return cls(motion, usable, (mean - clean).astype(np.float32), clean[~usable])

    def moved_back(
        self, frames: np.ndarray, level: np.ndarray | float, times: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """`level` was taken from every frame, and an even one is now. Masked pixels stay."""
        even = float(np.mean(level))
        uneven = np.asarray(level - even - self.hot, np.float32)
        masked = np.nonzero(~self.usable)
        still = np.empty(frames.shape, np.float32)
        for frame, time, out in zip(frames, times, still, strict=True):
            image = frame + uneven
            own = image[masked]
            image[masked] = self.fill - even
            out[:] = warped(image, self.motion.at(time))
            out[masked] = own
        return still, even
