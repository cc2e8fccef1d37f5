"""CSV files that Excel opens rightly."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .storage import replacing_file

_FORMULA = ("=", "+", "-", "@")


def write_table(path: Path, rows: Iterable[Sequence[Any]], overwrite: bool) -> None:
    """In UTF-8 with a mark, without which Excel takes it for the local code page."""
    with replacing_file(path, overwrite) as file:
        file.write(_text(rows).encode("utf-8-sig", "replace"))


def append_to_table(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """In one write, so that a kill leaves no half of a row."""
    content = _text(rows).encode("utf-8", "replace")
    with path.open("ab") as file:
        file.write(content)


def _text(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.lstrip().startswith(_FORMULA) else value
    if isinstance(value, float) and math.isnan(value):
        return None
    return f"{float(f'{value:.7g}'):.12g}" if isinstance(value, float) else value
