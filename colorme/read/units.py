"""Lengths and times, in whatever unit a file spells them."""

import math
import re
import unicodedata
from typing import Any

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
    return _convert(value, unit, _METRES, 1e9)


def seconds(value: Any, unit: Any) -> float | None:
    return _convert(value, unit, _SECONDS, 1.0)


def positive(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def _convert(value: Any, unit: Any, table: dict[str, float], scale: float) -> float | None:
    # ImageJ writes µ as the six characters \u00B5.
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), str(unit))
    text = unicodedata.normalize("NFKC", text).strip().lower()
    factor, number = table.get(text) or table.get(text.removesuffix("s")), positive(value)
    return float(f"{number * factor * scale:.10g}") if factor and number else None
