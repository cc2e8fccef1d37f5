"""Moving frames back, so that their noise stays white and the camera's own marks stay behind.

A warp keeps noise white only if it is even, and shot noise grows with the light. So the root of the
light is moved, which has even noise.
"""

from dataclasses import dataclass

import numpy as np

from ..noise.fixed_pattern import noise_std_of, without_pattern, without_spikes
from ..noise.mask import inpainted
from .flow import Motion
from .warping import stays_inside, warped

_NARROWEST = 0.64  # pixels: the sigma of a PSF that is still sampled at all
_HOT = 6  # standard deviations


@dataclass(frozen=True)
class Steadying:
    """The root is that of the counts above `floor`.

    marks : what is taken from each pixel first: `floor`, and the fixed pattern with its hot pixels.
    fill : a still image, for the pixels that are not `usable` or lie beyond the frame.
    """

    motion: Motion
    usable: np.ndarray
    floor: float
    marks: np.ndarray
    fill: np.ndarray

    @classmethod
    def of(
        cls,
        motion: Motion,
        mean: np.ndarray,
        noise_of_mean: np.ndarray,
        usable: np.ndarray,
        floor: float,
    ) -> "Steadying":
        """`mean` is that of the frames as they were filmed."""
        mean = inpainted(mean, usable)
        clean = without_spikes(mean, _HOT * noise_std_of(mean), _NARROWEST)
        clean = without_pattern(clean, noise_of_mean, _NARROWEST)
        return cls(motion, usable, floor, floor + mean - clean, (clean - floor).astype(np.float32))

    def moved_back(
        self, frames: np.ndarray, level: np.ndarray | float, times: np.ndarray
    ) -> np.ndarray:
        """`level` was taken from every frame, and `floor` is now. Masked pixels stay."""
        rest = np.asarray(level - self.marks, np.float32)
        masked = np.nonzero(~self.usable)
        still = np.empty(frames.shape, np.float32)
        for frame, time, out in zip(frames, times, still, strict=True):
            light = frame + rest
            own = light[masked]
            light[masked] = self.fill[masked]
            shifts = self.motion.at(time)
            root = warped(np.copysign(np.sqrt(abs(light)), light), shifts)
            np.multiply(root, abs(root), out=out)
            np.copyto(out, self.fill, where=~stays_inside(shifts[None], out.shape))
            out[masked] = own
        return still
