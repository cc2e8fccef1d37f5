"""A row of a summary."""

from dataclasses import dataclass
from enum import Enum
from typing import Any


class Topic(Enum):
    """What a row is about. The values are the labels that are shown."""

    VERDICT = "verdict"
    REASON = "reason"
    FAILURE = "failed"
    SERIES = "series"
    TIMES = "times"
    FRAMES = "frames"
    PLANES = "planes"
    PIXEL_SIZE = "pixel size"
    VOXELS = "voxels"
    DEPTHS = "depths"
    PSF = "PSF"
    PSF_WIDTH = "PSF width"
    PSF_DEPTH = "PSF depth"
    PSF_SHAPE = "PSF shape"
    FOCUS = "focus"
    SUPPORT = "support"
    BLINKING = "blinking"
    LIGHT = "light"
    RESIDUAL = "residual"
    BEYOND = "beyond"
    BACKGROUND = "background"
    SECTION = "section"
    DRIFT = "drift"
    MOTION = "motion"
    BLEACHING = "bleaching"
    ALIGNMENT = "alignment"
    CORRECTION = "mended"
    RESOLUTION = "resolution"
    PERIOD = "period"
    NOTE = "note"


@dataclass(frozen=True)
class Fact:
    topic: Topic
    text: str
    channel: str = ""

    @property
    def row(self) -> tuple[str, str]:
        """Its label and its text."""
        label = f"{self.topic.value}, {self.channel}" if self.channel else self.topic.value
        return label, self.text


def widths(fwhm: Any) -> str:
    pair = fwhm if isinstance(fwhm, list | tuple) else [fwhm]
    return "×".join(dict.fromkeys(f"{width:.4g}" for width in pair))
