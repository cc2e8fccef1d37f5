"""The stage's drift and the sample's flow. They are measured between two passes."""

from dataclasses import replace

import numpy as np

from ..block import Block
from .correction import Correction

_BENDS = 2  # powers of time, beyond the ramp


class MovingBack(Correction):
    def remove(self, block: Block) -> Block:
        if (steadying := block.steadying) is None:
            return block
        frames = steadying.moved_back(block.frames, block.level, block.numbers)
        block = replace(block, frames=frames, level=steadying.floor)
        if not steadying.motion.flow:
            return block
        # What a flow leaves, such as the stretching of the PSF, is as smooth in time as the flow.
        times = np.linspace(-1, 1, len(frames))
        return block.without([times**power for power in range(2, 2 + min(_BENDS, len(times) // 8))])
