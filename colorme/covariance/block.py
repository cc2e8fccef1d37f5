"""A block of frames that share one trend."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..motion.steadying import Steadying
from .frame_log import FrameLog
from .halves import Half
from .sampling import Sample, rich_sample
from .trends import extended

BLOCK = 64  # frames


@dataclass(frozen=True)
class Block:
    """`level` was taken from every frame, and `basis` holds the series that are not blinking.

    found : what the corrections know, and what they found.
    steadying : how the frames are moved back, if they are.
    halves : the sums of the earlier and the later frames on the patches, if they are wanted.
    """

    frames: np.ndarray
    level: np.ndarray | float
    numbers: np.ndarray
    basis: np.ndarray
    found: FrameLog
    steadying: Steadying | None
    halves: list[Half] = field(default_factory=list)

    @property
    def level_image(self) -> np.ndarray:
        return np.broadcast_to(self.level, self.frames.shape[1:])

    @cached_property
    def sample(self) -> Sample:
        return rich_sample(self.frames, self.level_image, self.basis)

    def without(self, series: list[np.ndarray]) -> "Block":
        """With these time series projected out of every pixel too."""
        return replace(self, basis=extended(self.basis, series)) if series else self

    def only_its_mean(self) -> "Block":
        found = replace(self.found, autocorrelation=[], shared_light=[])
        return replace(self.without([*np.eye(len(self.frames))]), found=found, halves=[])
