"""Lengths and times, in whatever unit a file spells them."""

import math
import re
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from ..errors import SettingsError

_PREFIXES = {
    "p": 1e-12, "pico": 1e-12, "n": 1e-9, "nano": 1e-9, "μ": 1e-6, "u": 1e-6, "micro": 1e-6,
    "m": 1e-3, "milli": 1e-3, "c": 1e-2, "centi": 1e-2, "d": 0.1, "deci": 0.1, "": 1.0,
}  # fmt: skip


def _with_prefixes(*names: str) -> dict[str, float]:
    return {prefix + name: factor for prefix, factor in _PREFIXES.items() for name in names}


_METRES = _with_prefixes("m", "meter", "metre") | {
    "micron": 1e-6, "å": 1e-10, "angstrom": 1e-10, "in": 0.0254, "inch": 0.0254, "inche": 0.0254,
}  # fmt: skip
_SECONDS = _with_prefixes("s", "sec", "second") | {
    "min": 60,
    "minute": 60,
    "h": 3600,
    "hr": 3600,
    "hour": 3600,
}


def nanometres(value: Any, unit: Any) -> float | None:
    return positive(_convert(value, unit, _METRES, 1e9))


def in_micrometres(place: Any, unit: Any) -> float | None:
    """Unlike a length, a place may be zero or less."""
    return _convert(place, unit, _METRES, 1e6)


def typed_lengths(name: str, text: str, pair: bool = False) -> float | tuple[float, ...]:
    """In nm, from "100nm" or "0,1 µm". For a `pair`, a comma between two widths parts them."""
    cure = SettingsError(f"{name} {text!r} is not a length, such as 100, 100nm or '0,1 µm'.")
    parts = [re.fullmatch(r"\s*([\d.]+)\s*([^\d\s.,]*)\s*", part) for part in text.split(",")]
    found = [part.groups() for part in parts if part]
    if len(found) != len(parts) or len(found) > 2:
        raise cure
    unit = found[-1][1] or "nm"
    if len(found) == 2 and not found[0][1] and "." not in text:
        decimal = found[-1][1] and (unit.lower() != "nm" or len(found[1][0]) < 3)
        if decimal or not pair:
            found = [(f"{found[0][0]}.{found[1][0]}", unit)]
    lengths = [length for number, own in found if (length := nanometres(number, own or unit))]
    if len(lengths) != len(found) or len(lengths) > 1 + pair:
        raise cure
    return tuple(lengths) if len(lengths) > 1 else lengths[0]


def seconds(value: Any, unit: Any) -> float | None:
    return positive(in_seconds(value, unit))


def in_seconds(moment: Any, unit: Any) -> float | None:
    """Unlike a duration, a moment may be zero or less."""
    return _convert(moment, unit, _SECONDS, 1.0, digits=15)  # Some clocks count from 1970.


def iso_date(moment: str | float | None) -> str | None:
    """From a text that is nearly ISO 8601, or from the seconds since 1970."""
    with suppress(TypeError, ValueError, OverflowError, OSError):
        if isinstance(moment, str):
            return datetime.fromisoformat(moment.strip()).isoformat(timespec="seconds")
        if moment is not None and moment > 0:
            return datetime.fromtimestamp(moment, UTC).isoformat(timespec="seconds")
    return None


def finite(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None


def positive(value: Any) -> float | None:
    number = finite(value)
    return number if number and number > 0 else None


def _convert(
    value: Any, unit: Any, table: dict[str, float], scale: float, digits: int = 10
) -> float | None:
    # ImageJ writes µ as the six characters \u00B5.
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), str(unit))
    text = unicodedata.normalize("NFKC", text).strip().lower()
    factor = table.get(text) or table.get(text.removesuffix("s"))
    number = finite(value)
    if not factor or number is None:
        return None
    return float(f"{number * factor * scale:.{digits}g}")
