"""summary.csv: a row for each result within a folder."""

import csv
import logging
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from natsort import natsorted

from .. import retrying
from ..errors import OutputError
from ..formats import COLLECTIONS, FORMATS, VOLUME, VOLUME_SERIES
from ..optics.calibration import BATCH
from ..read.changes import FileStamp, file_stamps
from ..read.source import Source, start_time
from ..tables import append_to_table, write_table
from ..verdicts import FAILED
from .methods import changed_settings
from .record import Failure, Header
from .report.batch_page import update_index
from .series_folder import read_items
from .stored import DAMAGED, format_in, read_header, read_manifest, total_intensity
from .timeline import Timeline, grid_of
from .volume_record import VolumeHeader

_NAMES = "summary.csv", "colorme_summary.csv"  # The second serves if the first is the user's.
# New columns go last, by which the table of an earlier release is known.
_COLUMNS = (
    "file", "position", "plane", "channel", "channel_name", "window", "first_frame", "last_frame",
    "frames", "verdict", "reasons", "resolution_nm", "psf_nm", "total_intensity", "unit", "folder",
    "period_nm", "path", "date", "seconds", "stage_x_um", "stage_y_um", "psf_origin", "strength",
    "changed_settings", "bleaching", "initial_intensity", "drift_nm", "depth_resolution_nm",
    "focus_nm", "motion_nm_per_frame",
)  # fmt: skip
_FEWEST_COLUMNS = 16  # those of 0.6

Row = dict[str, Any]


def write_overview(
    folder: Path,
    failures: Sequence[Failure] = (),
    tried: Collection[str] | None = None,
    without: Collection[Path] = (),
    report: bool = False,
) -> Path | None:
    """The results are whole without it, so a table that cannot be written only draws a warning.

    `failures` left nothing in the folder. Earlier ones stay, unless their paths were `tried` again
    or that is None. The results in the folders `without` get no rows. With `report`, or if there
    is one already, a page lists the same.
    """
    logger = logging.getLogger("colorme")
    written = None
    try:
        # Other jobs may save there meanwhile, and the last table must hold what they saved too.
        while (stored := _stored_in(folder, without)) != written:
            rows = [*_rows(folder, stored)]
            path, earlier = _own_table(folder)
            rows += [row for row in earlier if _still_failed(row, tried)]
            rows += map(_failed_row, failures)
            write_table(path, [_COLUMNS, *map(_cells, rows)], True)
            update_index(folder, rows, report)
            written = stored
    except OutputError as error:
        logger.warning("The summary was not written. %s", error)
        return None
    if _mixes_batches(rows):
        logger.warning(
            "%s holds batches that each shared another PSF. To compare them, give all their "
            "movies to one run with --comparable and --overwrite.",
            folder,
        )
    return path


def _stored_in(top: Path, without: Collection[Path]) -> dict[Path, list[FileStamp]]:
    """The folders of its results, and the stamps of their manifests."""
    found = [top] if format_in(top, COLLECTIONS) else _results_below(top, 2)
    return {
        folder: [*file_stamps([folder / one.manifest for one in FORMATS]).values()]
        for folder in found
        if folder not in without and folder.parent not in without
    }


def _own_table(folder: Path) -> tuple[Path, list[Row]]:
    for name in _NAMES:
        if (rows := _read_own(folder / name)) is not None:
            return folder / name, rows
    raise OutputError(f"{folder} holds a {_NAMES[0]} that was edited. Move it away.")


def has_overview(folder: Path) -> bool:
    paths = (folder / name for name in _NAMES)
    return any(os.path.isfile(path) and _read_own(path) is not None for path in paths)


def rows_to_come(top: Path, folders: Iterable[Path]) -> Callable[[Path], None]:
    """Take these folders' rows out of an earlier table, and give a function that adds one's again.

    So no row tells of a result that has been replaced, even if the run is killed.
    """
    path = write_overview(top, (), (), {*folders}) if has_overview(top) else None

    def add(folder: Path) -> None:
        if path:
            with suppress(OSError):  # The table is written anew at the end, or warns.
                append_to_table(path, map(_cells, _rows(top, results_within(folder, 1))))

    return add


def remove_overview(folder: Path) -> None:
    for name in _NAMES:
        with suppress(OSError):
            if _read_own(folder / name) is not None:
                retrying.remove(folder / name)


def source_cells(source: Source) -> Row:
    """The columns that say which frames of which movie a row is about."""
    start, stop = source.get("frames", (None, None))
    return {
        "file": source.get("name"), "path": source.get("path"),
        "position": source.get("position") or 0, "plane": source.get("z") or 0,
        "channel": source.get("channel") or 0, "channel_name": source.get("channel_name"),
        "first_frame": start, "last_frame": stop and stop - 1, "seconds": start_time(source),
    }  # fmt: skip


def _read_own(path: Path) -> list[Row] | None:
    """Empty if it is absent. None unless it is a table of ours, with no column added."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            header, *rows = [*csv.reader(file)] or [list(_COLUMNS)]
    except FileNotFoundError:
        return []
    except (OSError, csv.Error):
        return None
    is_ours = tuple(header) == _COLUMNS[: max(len(header), _FEWEST_COLUMNS)]
    if not is_ours or any(len(row) != len(header) for row in rows):
        return None
    return [dict(zip(header, row, strict=True)) for row in rows]


def _cells(row: Row) -> list[Any]:
    return [row.get(name) for name in _COLUMNS]


def _still_failed(row: Row, tried: Collection[str] | None) -> bool:
    if tried is None or row["verdict"] != FAILED or row["folder"]:
        return False
    return bool(row.get("path")) and row["path"] not in tried


def _mixes_batches(rows: list[Row]) -> bool:
    models = defaultdict(set)
    for row in rows:
        if row.get("shared"):
            models[row["channel"], row["channel_name"]].add(row["shared"])
    return any(len(one) > 1 for one in models.values())


def results_within(folder: Path, depth: int = 2) -> Iterator[Path]:
    """The folder itself if it holds a result, a volume or a series; or else those within it."""
    if format_in(folder):
        yield folder
    elif depth:
        yield from _results_below(folder, depth)


def holds_volumes(folder: Path) -> bool:
    return format_in(folder) in (VOLUME, VOLUME_SERIES)


def _results_below(folder: Path, depth: int) -> Iterator[Path]:
    with suppress(OSError):
        for inner in natsorted(one for one in folder.iterdir() if one.name[0] != "."):
            yield from results_within(inner, depth - 1)


def _rows(top: Path, folders: Iterable[Path]) -> Iterator[Row]:
    for folder in folders:
        with suppress(*DAMAGED):
            own = {"result": folder.relative_to(top)}
            if format_in(folder) in COLLECTIONS:
                yield from (row | own for row in _series_rows(folder, top))
            else:
                yield _row(read_header(folder), folder, top) | own


def _series_rows(folder: Path, top: Path) -> Iterator[Row]:
    manifest = read_manifest(folder, COLLECTIONS)
    items = read_items(folder, manifest)
    shape = grid_of(manifest["shape"])
    timeline = Timeline(shape, manifest["channels"], items, manifest["timeline"])
    for (t, z, c), item in zip(timeline.places, items, strict=True):
        if isinstance(item, Failure):
            row = _failed_row(item) | {"folder": folder.relative_to(top).as_posix()}
            row |= {"plane": None} if timeline.is_of_volumes else {}
        else:
            row = _row(timeline.headers[t, z, c], item, top)
        if shape[0] > 1:
            row["drift_nm"] = (
                None if timeline.shifts is None else round(np.hypot(*timeline.shifts[t]))
            )
        yield row | {"window": t}


def _volume_cells(header: Header) -> Row:
    if not isinstance(header, VolumeHeader):
        return {}
    depth = header.depth_resolution
    drift = np.linalg.norm(header.estimates["plane_shifts"], axis=1).max()
    return {"plane": None, "depth_resolution_nm": depth and round(depth), "drift_nm": round(drift)}


def _failed_row(failure: Failure) -> Row:
    source = failure.source
    cells = source_cells(source)
    if "frames" not in source:  # Nothing was read, so only what was asked for is known.
        cells |= {"position": source.get("position"), "plane": None, "channel": None}
    return cells | _stamp_cells(source) | {"verdict": FAILED, "reasons": failure.error}


def _stamp_cells(source: Source) -> Row:
    x, y = source.get("stage") or (None, None)
    return {"date": source.get("date"), "stage_x_um": x, "stage_y_um": y}


def _row(header: Header, folder: Path, top: Path) -> Row:
    estimates = header.estimates
    start, stop = header.frames
    drift = estimates.get("drift")
    bleaching = estimates.get("bleaching")
    speed = (motion := estimates.get("motion")) and motion["nm_per_frame"]
    shared = BATCH in (estimates["fwhm_origin"], estimates.get("strength_origin"))
    return source_cells(header.source) | _stamp_cells(header.source) | {
        "window": 0, "first_frame": start, "last_frame": stop - 1, "frames": estimates["frames"],
        "verdict": header.verdict, "reasons": " ".join(header.reasons),
        "resolution_nm": header.resolution and round(header.resolution),
        "period_nm": header.period and round(header.period),
        "psf_nm": round(float(np.mean(header.fwhm)), 1), "psf_origin": estimates["fwhm_origin"],
        "total_intensity": total_intensity(header, folder), "unit": f"{header.unit} a frame",
        "folder": folder.relative_to(top).as_posix(), "strength": estimates.get("strength"),
        "changed_settings": "; ".join(changed_settings(header, with_preset=True)),
        "bleaching": bleaching and round(bleaching, 3),
        "initial_intensity": estimates.get("initial_intensity"),
        "drift_nm": round(drift["extent"]) if drift else None,
        "motion_nm_per_frame": speed and round(speed, 2),
        "focus_nm": estimates.get("focus_nm"),
        "shared": shared and (str(header.fwhm), estimates.get("strength")),
    } | _volume_cells(header)  # fmt: skip
