"""Lengths and times, in whatever unit a file spells them."""

import math
import re
import unicodedata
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
    return _convert(value, unit, _METRES, 1e9)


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
    factor = table.get(text) or table.get(text.removesuffix("s"))
    number = positive(value)
    return float(f"{number * factor * scale:.10g}") if factor and number else None
