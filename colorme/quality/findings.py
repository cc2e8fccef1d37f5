"""What a movie shows of itself, whatever is drawn from it."""

from dataclasses import dataclass, field

from ..diagnostics import Diagnostic
from ..estimates import DriftEstimate
from ..motion.places import Box
from .bleaching import Bleaching


@dataclass(frozen=True)
class MovieFindings:
    """`lost` are the places whose motion was not followed.

    brief, brief_frames : those that are drawn from fewer frames instead, and which frames.
    """

    faults: list[Diagnostic]
    drift: DriftEstimate | None
    lost: list[Box]
    bleaching: Bleaching | None = None
    brief: list[Box] = field(default_factory=list)
    brief_frames: tuple[int, int] | None = None
