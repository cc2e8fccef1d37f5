"""What the frames can tell of a grating: the Fisher information on its modulation m.

The emitters are even but for a factor 1 + m·cos(2πk·u + φ), so all is diagonal in frequency.
"""

from functools import lru_cache

import numpy as np

from .gaussian import pixel_transfer
from .optics import Optics

# k times the PSF's FWHM. A lens's cutoff is at 1.03, and its covariance reaches twice as far.
FREQUENCIES = np.arange(41) / 16
# ρ: the variance of the emitters within one pixel's area, over the noise variance.
RATIOS = 2.0 ** np.arange(-8, 12)
_FARTHEST = 24  # steps of `FREQUENCIES`, beyond which no PSF passes any power


def seen_transfer(optics: Optics, fy: np.ndarray | float, fx: np.ndarray | float) -> np.ndarray:
    """|H| for each unit of light in the core, taken as round, with the pixel's own area."""
    passed = optics.whole_psf.passed(np.hypot(fy, fx)) / optics.core_flux
    return np.asarray(passed * pixel_transfer(fy, fx))


def covariance_information(optics: Optics, ratio: float, frequencies: np.ndarray) -> np.ndarray:
    """That of one pixel in one independent frame, at these of `FREQUENCIES`' scale."""
    logarithms = np.log(information_table(optics))
    place = np.interp(np.log(max(ratio, RATIOS[0])), np.log(RATIOS), range(len(RATIOS)))
    below = min(int(place), len(RATIOS) - 2)
    row = logarithms[below] + (place - below) * (logarithms[below + 1] - logarithms[below])
    return np.exp(np.interp(frequencies, FREQUENCIES, row)) * min(ratio / RATIOS[0], 1) ** 2


@lru_cache(maxsize=16)
def information_table(optics: Optics) -> np.ndarray:
    """(`RATIOS`, `FREQUENCIES`): that of one pixel in one independent frame.

    It is ¼∫ s(f)·s(f + k) df, where s = ρH² / (ρH² + 1) is the signal's share of the power.
    Aliases count as noise. The PSF is taken as round.
    """
    step = FREQUENCIES[1] / np.mean(optics.pixel_fwhm)
    frequencies = step * np.arange(-_FARTHEST, _FARTHEST + 1)
    power = seen_transfer(optics, frequencies[:, None], frequencies) ** 2
    aliases = (frequencies + 0.5) % 1 - 0.5 + np.array([-1, 0, 1])[:, None]
    total = (seen_transfer(optics, aliases[:, None, :, None], aliases[:, None]) ** 2).sum((0, 1))
    ratios = RATIOS[:, None, None]
    share = ratios * power / (ratios * total + 1)
    overlaps = share.swapaxes(1, 2) @ share
    sums = [np.trace(overlaps, k, axis1=1, axis2=2) for k in range(len(FREQUENCIES))]
    return np.transpose(sums) * step**2 / 4 + 1e-30
