"""The one list of corrections. A block needs no other block, so several go through it at once."""

from dataclasses import replace

import numpy as np

from ...motion.steadying import Steadying
from .. import autocorrelation
from ..block import Block
from ..camera import PixelMaps, flat_fielded_counts
from ..fine_noise import fine_noise
from ..frame_log import FrameLog
from ..halves import halves_of
from ..trends import trend_basis
from .correction import Correction
from .crosstalk import ReadoutCrosstalk
from .line_noise import LineNoise
from .moving_back import MovingBack
from .nonrigid_motion import NonrigidMotion
from .one_bit import OneBitSaturation
from .row_offset import RowOffset
from .shared_light import SharedLight
from .spikes import Spikes
from .unwanted_frames import UnwantedFrames
from .vibration import Vibration


class Trends(Correction):
    """Bleaching and flicker. Every movie has some, so nothing is said of them."""

    def remove(self, block: Block) -> Block:
        return replace(block, basis=trend_basis(block.frames, True))


# What happens last to the light is undone first.
CORRECTIONS = (
    UnwantedFrames(),
    OneBitSaturation(),
    ReadoutCrosstalk(),
    Spikes(),
    RowOffset(),
    Trends(),
    LineNoise(),
    MovingBack(),
    SharedLight(),
    Vibration(),
    NonrigidMotion(),
)


def prepare(
    frames: np.ndarray,
    numbers: np.ndarray,
    maps: PixelMaps | None,
    known: FrameLog,
    steadying: Steadying | None,
    detrend: bool,
    halves_lag: int,
) -> Block:
    """`known` is the block's own log, with the faults that are the same in every block.

    `halves_lag` is the halves' furthest, or 0 for none.
    """
    frames, level = flat_fielded_counts(frames, maps)
    block = Block(frames, level, numbers, trend_basis(frames, False), known, steadying)
    for correction in CORRECTIONS if detrend else [MovingBack()]:
        block = correction.remove(block)
    if detrend and (noise := fine_noise(block.frames, block.level)):
        known.fine_noise.append(noise)
    known.spans.append([int(numbers[0]), int(numbers[-1])])
    known.autocorrelation.append(autocorrelation.lag_products(block.frames, block.basis))
    if not halves_lag:
        return block
    halves = halves_of(block.frames, block.level, block.basis, halves_lag, bool(steadying))
    return replace(block, halves=halves)
