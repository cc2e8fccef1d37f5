"""The options of a reconstruction, and the presets that set them."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from .errors import SettingsError

CHOICES = {
    "penalty": ("cel0", "l1"),
    "weights": ("local", "global"),
    "noise": ("per-pixel", "uniform", "none"),
    "background": ("smooth", "constant"),
    "drift": ("warn", "correct", "ignore"),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Every option that shapes the result. `docs/reference.md` explains each."""

    upsample: int = 4
    detrend: bool = True
    drift: str = "warn"
    noise: str = "per-pixel"
    overhang: bool = True
    penalty: str = "cel0"
    weights: str = "local"
    lam: float = 1.6e-3
    cel0_share: float | None = None
    ridge: float | None = None
    restarts: int = 0
    merge: float = 0.0
    refine: bool = True
    guided: bool = True
    background: str = "smooth"
    mu: float | None = None
    offset: float = 0.0
    gain: float = 1.0
    tolerance: float = 1e-4
    max_sweeps: int = 20_000
    tile: int = 128

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in allowed:
                raise SettingsError(
                    f"{name} must be one of {', '.join(allowed)}, not {getattr(self, name)!r}."
                )
        for name in ("detrend", "overhang", "refine", "guided"):
            if getattr(self, name) not in (True, False):
                raise SettingsError(f"{name} must be True or False, not {getattr(self, name)!r}.")
            object.__setattr__(self, name, bool(getattr(self, name)))
        for name, (low, high) in _WHOLE_RANGES.items():
            object.__setattr__(self, name, whole_number(name, getattr(self, name), low, high))
        for name, limits in _REAL_RANGES.items():
            if name not in ("mu", "ridge", "cel0_share") or getattr(self, name) is not None:
                object.__setattr__(self, name, real_number(name, getattr(self, name), *limits))

    @property
    def tiled(self) -> bool:
        """False if an option ties the whole frame together, so that it is one problem."""
        return self.overhang and self.weights == "local" and self.noise != "uniform"


_WHOLE_RANGES = {
    "upsample": (1, 16),
    "restarts": (0, 100),
    "max_sweeps": (2, math.inf),
    "tile": (16, math.inf),
}
_REAL_RANGES = {
    "lam": (1e-12, math.inf),
    "cel0_share": (1e-3, 1),
    "ridge": (0, 1e3),
    "merge": (0, 2),
    "mu": (0, 1e6),
    "offset": (-math.inf, math.inf),
    "gain": (1e-12, math.inf),
    "tolerance": (1e-7, 0.1),
}

_PUBLISHED = {
    "detrend": False,
    "noise": "uniform",
    "overhang": False,
    "weights": "global",
    "lam": 5e-4,
    "cel0_share": 1.0,
    "ridge": 0.0,
    "refine": False,
    "guided": False,
    "background": "constant",
}
PRESETS: dict[str, dict[str, Any]] = {
    "structures": {},
    "points": {"ridge": 5e-4, "lam": 3e-3, "cel0_share": 0.5, "merge": 0.23, "refine": False},
    "paper": {**_PUBLISHED, "restarts": 10},
    "sparcom": {**_PUBLISHED, "penalty": "l1", "noise": "none"},
}
NAMES = tuple(field.name for field in fields(Settings))


def choose(preset: str, options: Mapping[str, Any]) -> Settings:
    """The preset's settings, with `options` on top."""
    if preset not in PRESETS:
        raise SettingsError(f"preset must be one of {', '.join(PRESETS)}, not {preset!r}.")
    for name in options:
        if name not in NAMES:
            raise SettingsError(
                f"There is no option {name!r} here. Choose from {', '.join(NAMES)}."
            )
    return Settings(**{**PRESETS[preset], **options})


def real_number(name: str, value: Any, low: float, high: float) -> float:
    if not _within(value, numbers.Real, low, high):
        raise SettingsError(f"{name} must be a number{_range_text(low, high)}, not {value!r}.")
    return float(value)


def whole_number(name: str, value: Any, low: float, high: float = math.inf) -> int:
    if not _within(value, numbers.Integral, low, high):
        raise SettingsError(
            f"{name} must be a whole number{_range_text(low, high)}, not {value!r}."
        )
    return int(value)


def _within(value: Any, kind: type, low: float, high: float) -> bool:
    is_number = isinstance(value, kind) and not isinstance(value, bool)
    return is_number and math.isfinite(value) and low <= value <= high


def _range_text(low: float, high: float) -> str:
    if math.isinf(high):
        return "" if math.isinf(low) else f" of at least {low:g}"
    return f" from {low:g} to {high:g}"
