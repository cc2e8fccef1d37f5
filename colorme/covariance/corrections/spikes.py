"""Spikes, such as cosmic rays leave."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from ...codes import Code
from ...diagnostics import Diagnostic, Numbers, corrected
from ...estimates import Estimates
from ...optics.optics import Optics
from ..block import Block
from ..frame_log import FrameLog
from .correction import Correction

if TYPE_CHECKING:
    from ..sums import Sums

_JUMP = 4.0  # times a pixel's whole range in the other frames: about 17 standard deviations
_SHARP = 0.04  # of its peak, just outside a spike; a PSF one pixel wide or more leaves 0.1
_RADIUS = 3


class Spikes(Correction):
    def remove(self, block: Block) -> Block:
        frames, hit = remove_spikes(block.frames)
        block.found.spikes += block.numbers[hit].tolist()
        return replace(block, frames=frames)

    def diagnose(self, sums: "Sums", usable: np.ndarray, optics: Optics) -> Iterator[Diagnostic]:
        if sums.log.spikes:
            wording = "Spikes, such as cosmic rays, were removed from frames {frames}."
            yield corrected(Code.SPIKES, wording, frames=Numbers(sums.log.spikes))

    def estimates(self, log: FrameLog, pixel_size: float) -> Estimates:
        return {"spike_frames": log.spikes}


def remove_spikes(frames: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The frames without spikes, which last one frame and are sharper than the PSF; and which."""
    if len(frames) < 8:
        return frames, []
    even, odd = (frames[n::2].max(axis=0).astype(np.float32) for n in (0, 1))
    usual = np.minimum(even, odd)
    spread = usual - frames[::4].min(axis=0)
    jump = abs(even - odd)
    least = max(float(np.median(spread[::4, ::4])), float(frames.dtype.kind != "f"))
    rows, columns = np.nonzero(
        (jump > _JUMP * max(1, 40 / len(frames)) * np.maximum(spread, least)) & (least > 0)
    )
    if len(rows) == 0:
        return frames, []
    times = frames[:, rows, columns].argmax(axis=0)
    steps = np.arange(-_RADIUS, _RADIUS + 1)
    around = (
        np.clip(rows[:, None, None] + steps[:, None], 0, frames.shape[1] - 1),
        np.clip(columns[:, None, None] + steps, 0, frames.shape[2] - 1),
    )
    # The frames on either side stand in for the one that was hit.
    sides = (abs(times - 1), len(frames) - 1 - abs(len(frames) - 2 - times))
    before, after = (frames[(side[:, None, None], *around)].astype(float) for side in sides)
    excess = frames[(times[:, None, None], *around)] - (before + after) / 2
    peaks = excess.max(axis=(1, 2))
    hit = excess > 0.3 * peaks[:, None, None]
    grown = ndimage.binary_dilation(hit, ndimage.generate_binary_structure(2, 1)[None])
    rim = (excess * (grown & ~hit)).sum(axis=(1, 2)) / np.maximum(
        (grown & ~hit).sum(axis=(1, 2)), 1
    )
    spikes = (rim < _SHARP * peaks) & hit[:, _RADIUS, _RADIUS] & (hit.sum(axis=(1, 2)) < 20)
    if not spikes.any():
        return frames, []
    n, y, x = np.nonzero(grown & spikes[:, None, None])
    frames = frames.copy()
    frames[times[n], around[0][n, y, 0], around[1][n, 0, x]] = (before + after)[n, y, x] / 2
    return frames, np.unique(times[spikes]).tolist()
