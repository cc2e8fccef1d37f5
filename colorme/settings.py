"""The options of one reconstruction, checked and with their defaults filled in."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from .errors import SettingsError
from .options import OPTIONS, PRESETS, Option
from .variants import Variant, choose_variant


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What shapes the result. `options.py` explains each, and `choose` makes one."""

    upsample: int
    detrend: bool
    drift: str
    average: int | None
    noise: str
    overhang: bool
    penalty: str
    weights: str
    lam: float
    cel0_share: float | None
    ridge: float | None
    restarts: int
    merge: float
    refine: bool
    only_blinking: bool
    guided: bool
    background: str
    mu: float | None
    offset: float
    gain: float
    tolerance: float
    max_sweeps: int
    tile: int | None

    def __post_init__(self) -> None:
        for name in NAMES:
            object.__setattr__(self, name, _checked(OPTIONS[name], getattr(self, name)))

    @property
    def variant(self) -> Variant:
        return choose_variant(self.refine, self.merge)

    @property
    def deconvolves(self) -> bool:
        """Whether the mean frame may draw what is not seen to blink."""
        return self.variant.has_prior and not self.only_blinking

    @property
    def tiled(self) -> bool:
        """False if an option ties the whole frame together, so that it is one problem."""
        return self.overhang and self.weights == "local" and self.noise != "uniform"


NAMES = tuple(field.name for field in fields(Settings))


def choose(preset: str, options: Mapping[str, Any]) -> Settings:
    """The preset's settings, with `options` on top."""
    _checked(OPTIONS["preset"], preset)
    check_names(options, NAMES)
    defaults = {name: OPTIONS[name].default for name in NAMES}
    return Settings(**{**defaults, **PRESETS[preset], **options})


def check_names(options: Mapping[str, Any], names: tuple[str, ...]) -> None:
    for name in options:
        if name not in names:
            raise SettingsError(
                f"There is no option {name!r} here. Choose from {', '.join(names)}."
            )


def _checked(option: Option, value: Any) -> Any:
    if value is None and option.default is None:
        return None
    if option.choices:
        if value not in option.choices:
            raise SettingsError(
                f"{option.name} must be one of {', '.join(option.choices)}, not {value!r}."
            )
        return value
    if option.kind is bool:
        if value not in (True, False):
            raise SettingsError(f"{option.name} must be True or False, not {value!r}.")
        return bool(value)
    return (whole_number if option.kind is int else real_number)(option.name, value, *option.limits)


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
