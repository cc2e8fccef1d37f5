"""What the frames of a covariance were like, and what was done to them."""

from dataclasses import dataclass, field

import numpy as np

from ..read.source import Source
from . import drift
from .readout import FineNoise, Smear


@dataclass
class FrameLog:
    """Plain values about the frames counted, which are stored as they are.

    count, freedom : frames counted, and the degrees of freedom that detrending left of them.
    next, blank : the number of the next frame, and those of the frames passed over.
    spans, brightness : each block's first and last frame, and its mean.
    persistence : each block's `lag_products`.
    faults : each block's variance of vibration, and of the noise by row and by column.
    sway : each block's variance of local motion.
    smear, fine_noise : the readout's smear that was removed, and the noise that was left.
    averaged : how many frames were averaged for each of the covariance's.
    dark, repeated, spikes : the frames left out for the first two reasons, and those mended.
    correction_failed : whether removing the drift was tried, and undone.
    peak, at_peak : the highest value seen, and how often.
    source, corrected : what was read, and the drift that was removed.
    """

    count: int = 0
    freedom: int = 0
    next: int = 0
    blank: list[int] = field(default_factory=list)
    spans: list[list[int]] = field(default_factory=list)
    brightness: list[float] = field(default_factory=list)
    persistence: list[list[float]] = field(default_factory=list)
    faults: list[list[float]] = field(default_factory=list)
    dark: list[int] = field(default_factory=list)
    repeated: list[int] = field(default_factory=list)
    spikes: list[int] = field(default_factory=list)
    correction_failed: bool = False
    peak: float | None = None
    at_peak: int = 0
    source: Source = field(default_factory=lambda: Source())
    corrected: drift.StoredPath | None = None
    sway: list[float] = field(default_factory=list)
    smear: Smear | None = None
    fine_noise: list[FineNoise] = field(default_factory=list)
    averaged: int = 1

    def __post_init__(self) -> None:
        self.source = self.source or Source()

    def extend(self, other: "FrameLog", skip: int = 0) -> None:
        """With the lists of later blocks, whose frames are numbered `skip` higher."""
        self.spans += [[first + skip, last + skip] for first, last in other.spans]
        for name in ("brightness", "persistence", "faults", "sway", "fine_noise"):
            getattr(self, name).extend(getattr(other, name))
        for name in ("blank", "dark", "repeated", "spikes"):
            getattr(self, name).extend(number + skip for number in getattr(other, name))

    def typical_faults(self) -> list[float]:
        return [_typical(column) for column in np.reshape(self.faults, (-1, 3)).T]

    def typical_sway(self) -> float:
        return _typical(np.array(self.sway))


def _typical(variances: np.ndarray) -> float:
    """The rms over the blocks, or zero where a few alone show it, by chance."""
    common = np.count_nonzero(variances) > len(variances) / 4
    return float(np.sqrt(variances.mean())) if common else 0.0
