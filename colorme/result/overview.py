"""summary.csv: a row for each result within a folder."""

import csv
import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from natsort import natsorted

from ..errors import ColormeError, OutputError
from ..tables import write_table
from .folder import MANIFEST, read_intensity, read_manifest
from .record import Judgement, unit_of
from .series_folder import read_record, result_folders

_NAMES = "summary.csv", "colorme_summary.csv"  # The second serves if the first is the user's.
_COLUMNS = (
    "file", "position", "plane", "channel", "channel_name", "window", "first_frame", "last_frame",
    "frames", "verdict", "reasons", "resolution_nm", "psf_nm", "total_intensity", "unit", "folder",
    "period_nm",
)  # fmt: skip
_EARLIER_COLUMNS = _COLUMNS[:-1]  # of 0.6


def write_overview(folder: Path, failures: Iterable[tuple[Path, str]] = ()) -> None:
    """The results are whole without it, so a table that cannot be written only draws a warning."""
    rows = [*_rows(folder, folder, 2)]
    rows += [{"file": path.name, "verdict": "failed", "reasons": why} for path, why in failures]
    path = next((folder / name for name in _NAMES if _is_free(folder / name)), None)
    try:
        if path is None:
            raise OutputError(f"{folder} holds a {_NAMES[0]} that was edited. Move it away.")
        write_table(path, [_COLUMNS, *([row.get(name) for name in _COLUMNS] for row in rows)], True)
    except OutputError as error:
        logging.getLogger("colorme").warning("The summary was not written. %s", error)


def remove_overview(folder: Path) -> None:
    for name in _NAMES:
        with suppress(OSError):
            if _is_free(folder / name):
                (folder / name).unlink(missing_ok=True)


def _is_free(path: Path) -> bool:
    """Whether it is absent, or a table of ours with no column added."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            rows = csv.reader(file)
            header = tuple(next(rows, _COLUMNS))
            is_ours = header in (_COLUMNS, _EARLIER_COLUMNS)
            return is_ours and all(len(row) == len(header) for row in rows)
    except FileNotFoundError:
        return True
    except (OSError, csv.Error):
        return False


def _rows(folder: Path, top: Path, depth: int) -> Iterator[dict[str, Any]]:
    """Of a series, a result, or the files' and positions' folders within."""
    with suppress(ColormeError, OSError, ValueError, KeyError, TypeError):
        if record := read_record(folder):
            _, planes, channels = record.get("shape", (0, 1, 1))
            for n, one in enumerate(result_folders(folder)):
                yield _row(one, top) | {"window": n // (planes * channels)}
        elif (folder / MANIFEST).exists() and folder != top:
            yield _row(folder, top)
        elif depth:
            for inner in natsorted(one for one in folder.iterdir() if one.name[0] != "."):
                yield from _rows(inner, top, depth - 1)


def _row(folder: Path, top: Path) -> dict[str, Any]:
    stored = read_manifest(folder)
    source = stored["source"]
    estimates = stored["estimates"]
    judged = Judgement(estimates=estimates, warnings=stored["warnings"])
    start, stop = source.get("frames", (0, estimates["frames"]))
    if (total := estimates.get("total_intensity")) is None:
        total = read_intensity(folder).sum(dtype=float)
    return {
        "file": source.get("name"), "position": source.get("position") or 0,
        "plane": source.get("z") or 0, "channel": source.get("channel") or 0,
        "channel_name": source.get("channel_name"), "window": 0, "first_frame": start,
        "last_frame": stop - 1, "frames": estimates["frames"], "verdict": judged.verdict,
        "reasons": " ".join(judged.reasons),
        "resolution_nm": judged.resolution and round(judged.resolution),
        "period_nm": judged.period and round(judged.period),
        "psf_nm": round(float(np.mean(stored["fwhm"])), 1), "total_intensity": total,
        "unit": f"{unit_of(stored['settings'], estimates)} a frame",
        "folder": folder.relative_to(top).as_posix(),
    }  # fmt: skip
