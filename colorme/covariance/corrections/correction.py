"""What every correction can do."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ...diagnostics import Diagnostic
from ...estimates import Estimates
from ...optics.optics import Optics
from ..block import Block
from ..frame_log import FrameLog

if TYPE_CHECKING:
    from ..sums import Sums

WITH_DETREND = "Give the movie itself, with detrend on, to have"


class Correction:
    """One fault: how it is found, removed and told. It overrides only what it needs."""

    def remove(self, block: Block) -> Block:
        """The block without the fault. What this block showed is noted in `block.found`."""
        return block

    def learn(self, sums: "Sums", better: "Sums") -> bool:
        """Whether a whole pass shows a fault for which the frames must be read again.

        If so, the empty `better` sums are told of it. It is never reported twice.
        """
        return False

    def diagnose(self, sums: "Sums", usable: np.ndarray, optics: Optics) -> Iterable[Diagnostic]:
        """What was corrected, and what is left."""
        return ()

    def estimates(self, log: FrameLog, pixel_size: float) -> Estimates:
        return {}
