"""What the frames of a covariance were like, and what was done to them."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..motion import drift
from ..motion.flow import StoredFlow
from ..motion.places import Box
from ..read.source import Source
from .camera import Crosstalk
from .fine_noise import FineNoise

_BY_BLOCK = (
    "brightness", "autocorrelation", "vibration", "line_noise", "nonrigid_motion", "fine_noise",
    "shared_light",
)  # fmt: skip
_STORED_AS = {
    "degrees_of_freedom": "freedom",
    "autocorrelation": "persistence",
    "crosstalk": "smear",
    "nonrigid_motion": "sway",
}


@dataclass
class FrameLog:
    """Plain values about the frames counted, which a saved covariance holds.

    count, degrees_of_freedom : frames counted, and what detrending left of them.
    next, blank : the number of the next frame, and those of the frames passed over.
    spans, brightness : each block's first and last frame, and its mean.
    autocorrelation : each block's `lag_products`.
    vibration, nonrigid_motion : each block's variance of these.
    line_noise : each block's variances of the noise by row and by column.
    crosstalk, fine_noise : the readout crosstalk that was removed, and the noise that was left.
    averaged : how many frames were averaged for each of the covariance's.
    shared_light : for each block, how many series of it were projected out, and their depth.
    row_offset : that of a bidirectional scan which was removed, in pixels.
    fired : where one-bit frames were linearised, the highest share of them in which a place fired.
    dark, repeated : the frames that were left out for these reasons.
    spikes : the frames from which spikes were removed.
    correction_failed : whether a drift was left, as removing it did not surely sharpen the movie.
    peak, at_peak : the highest value seen, and how often.
    source, corrected : what was read, and the drift that was removed.
    flow, seen : the sample's own motion, and the part of the frame that no motion carried out.
    """

    count: int = 0
    degrees_of_freedom: int = 0
    next: int = 0
    blank: list[int] = field(default_factory=list)
    spans: list[list[int]] = field(default_factory=list)
    brightness: list[float] = field(default_factory=list)
    autocorrelation: list[list[float]] = field(default_factory=list)
    vibration: list[float] = field(default_factory=list)
    line_noise: list[list[float]] = field(default_factory=list)
    dark: list[int] = field(default_factory=list)
    repeated: list[int] = field(default_factory=list)
    spikes: list[int] = field(default_factory=list)
    correction_failed: bool = False
    peak: float | None = None
    at_peak: int = 0
    source: Source = field(default_factory=lambda: Source())
    corrected: drift.StoredPath | None = None
    nonrigid_motion: list[float] = field(default_factory=list)
    crosstalk: Crosstalk | None = None
    fine_noise: list[FineNoise] = field(default_factory=list)
    averaged: int = 1
    shared_light: list[list[float]] = field(default_factory=list)
    row_offset: float = 0.0
    fired: float = 0.0
    flow: StoredFlow | None = None
    seen: Box | None = None

    def __post_init__(self) -> None:
        self.source = self.source or Source()

    def stored(self) -> dict[str, Any]:
        stored = {_STORED_AS.get(name, name): value for name, value in asdict(self).items()}
        blocks = zip(stored.pop("vibration"), stored.pop("line_noise"), strict=True)
        return stored | {"faults": [[vibration, *lines] for vibration, lines in blocks]}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "FrameLog":
        names = {key: name for name, key in _STORED_AS.items()}
        fields = {names.get(key, key): value for key, value in stored.items()}
        faults = fields.pop("faults", [])
        vibration = [block[0] for block in faults]
        return cls(**fields, vibration=vibration, line_noise=[block[1:] for block in faults])

    def extend(self, other: "FrameLog", skip: int = 0) -> None:
        """With the lists of later blocks, whose frames are numbered `skip` higher."""
        self.spans += [[first + skip, last + skip] for first, last in other.spans]
        for name in _BY_BLOCK:
            getattr(self, name).extend(getattr(other, name))
        for name in ("blank", "dark", "repeated", "spikes"):
            getattr(self, name).extend(number + skip for number in getattr(other, name))

    def typical_vibration(self) -> float:
        return _typical(np.array(self.vibration))

    def typical_line_noise(self) -> list[float]:
        return [_typical(column) for column in np.reshape(self.line_noise, (-1, 2)).T]

    def typical_shared_light(self) -> list[float]:
        return [_typical(column**2) for column in np.reshape(self.shared_light, (-1, 2)).T]

    def typical_nonrigid_motion(self) -> float:
        return _typical(np.array(self.nonrigid_motion))


def _typical(variances: np.ndarray) -> float:
    """The rms over the blocks, or zero where a few alone show it, by chance."""
    common = np.count_nonzero(variances) > len(variances) / 4
    return float(np.sqrt(variances.mean())) if common else 0.0
