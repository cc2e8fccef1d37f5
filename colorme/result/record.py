"""A result's data, apart from what can be done with it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..options import Width
from ..read.source import Source


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Judgement:
    """The part of a result that says how far to trust it."""

    estimates: dict[str, Any]
    warnings: list[str]

    @property
    def verdict(self) -> str:
        """One of "sound", "doubtful" and "not to be used". A result of 0.1 is "not judged"."""
        return str(self.estimates.get("verdict", "not judged"))

    @property
    def reasons(self) -> list[str]:
        """The warnings that stand against the result, the gravest first."""
        return list(self.estimates.get("reasons", self.warnings))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Record(Judgement):
    """`Result` explains the fields."""

    intensity: np.ndarray
    support: np.ndarray
    variance: np.ndarray
    background: np.ndarray
    mean: np.ndarray
    residual: np.ndarray
    noise_variance: float
    pixel_size: float
    fwhm: Width
    settings: dict[str, Any]
    source: Source
    points: np.ndarray | None = None
    agreement: np.ndarray | None = None
    _inputs: tuple[Path, ...] = field(default=())
    _fingerprint: str | None = None

    @property
    def fine_pixel_size(self) -> float:
        return self.pixel_size / int(self.settings["upsample"])

    @property
    def resolution(self) -> float | None:
        """The least distance at which two lines separate, unless it is withheld."""
        return self.estimates.get("resolution", {}).get("nm")  # type: ignore[no-any-return]
