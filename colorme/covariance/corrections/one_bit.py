"""Frames of one bit, as from a photon counter. A pixel that fires once misses any more photons."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from ...codes import Code
from ...diagnostics import Diagnostic, corrected, doubtful
from ...estimates import Estimates
from ...optics.optics import Optics
from ..camera import PixelMaps
from ..frame_log import FrameLog
from .correction import WITH_DETREND, Correction

if TYPE_CHECKING:
    from ..sums import Sums

_LINEAR = 0.1  # of the frames: a pixel that fires less often misses under 5% of its photons
_NEARLY_ALWAYS = 0.9  # likewise


class OneBitSaturation(Correction):
    def learn(self, sums: "Sums", better: "Sums") -> bool:
        if fired := harmful_firing(sums):
            better.log.fired = fired
            better.camera = replace(better.camera, maps=linearising(sums))
        return bool(fired)

    def diagnose(self, sums: "Sums", usable: np.ndarray, optics: Optics) -> Iterator[Diagnostic]:
        code = Code.ONE_BIT_SATURATION
        cause = "The one-bit frames saturate: the brightest place fired in {share:.0%} of them"
        restored = f"{cause}. The light that they missed was restored"
        if sums.log.fired >= _NEARLY_ALWAYS:
            rest = "but it is noisy there, and too dim. Shorten the exposure of each frame."
            yield doubtful(code, f"{restored}, {rest}", share=sums.log.fired)
        elif sums.log.fired:
            yield corrected(code, f"{restored}.", share=sums.log.fired)
        elif fired := harmful_firing(sums):
            wording = f"{cause}, and comes out too dim. {WITH_DETREND} that corrected."
            yield doubtful(code, wording, share=fired)

    def estimates(self, log: FrameLog, pixel_size: float) -> Estimates:
        return {"one_bit_firing": float(log.fired)}


def is_one_bit(sums: "Sums") -> bool:
    """Whether all the light is in values at the peak."""
    log = sums.log
    if log.fired:
        return True
    if log.peak is None or log.peak <= 0 or log.at_peak < log.count:
        return False
    shares = _fired_shares(sums)
    return bool(shares.min() > -_LINEAR and abs(shares.sum() * log.count / log.at_peak - 1) < 0.02)


def harmful_firing(sums: "Sums") -> float:
    """The highest share of the frames in which a place fires, or zero if little light is missed."""
    if sums.log.fired or not is_one_bit(sums):
        return 0.0
    highest = float(ndimage.median_filter(_fired_shares(sums), 3).max())  # without hot pixels
    return highest if highest > _LINEAR else 0.0


def linearising(sums: "Sums") -> PixelMaps:
    """A pixel that fires in a share p of the frames gets -ln(1 - p) photons in each.

    The maps are the tangent to that at each pixel's own p, and then any that `sums` had.
    """
    assert sums.log.peak
    shares = np.clip(_fired_shares(sums), 0, 1 - 1 / sums.log.count)
    scale = 1 / (1 - shares)
    shift = -sums.log.peak * (np.log1p(-shares) + shares * scale)
    given = sums.camera.maps
    if given is None:
        return PixelMaps(scale, shift)
    return PixelMaps(given.scale * scale, given.scale * shift + given.shift)


def _fired_shares(sums: "Sums") -> np.ndarray:
    assert sums.log.peak
    maps = sums.camera.maps
    raw = (sums.mean - maps.shift) / maps.scale if maps else sums.mean
    return np.asarray(raw / sums.log.peak)
