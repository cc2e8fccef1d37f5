"""The stage's drift and the sample's flow. They are measured between two passes."""

from dataclasses import replace

from ..block import Block
from .correction import Correction


class MovingBack(Correction):
    def remove(self, block: Block) -> Block:
        if block.steadying is None:
            return block
        frames = block.steadying.moved_back(block.frames, block.level, block.numbers)
        return replace(block, frames=frames, level=block.steadying.floor)
