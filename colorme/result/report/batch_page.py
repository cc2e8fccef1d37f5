"""index.html: a batch's results on one page, each with a thumbnail, its verdict and a link."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...errors import OutputError
from ...formats import REPORT
from ...storage import replacing_file
from ...verdicts import FAILED, VERDICTS
from .page import filled

_INDEX = "index.html"
_OURS = b'<meta name="generator" content="colorme">'
_WORST_LAST = *VERDICTS, FAILED

Row = dict[str, Any]


def update_index(folder: Path, rows: list[Row], wanted: bool) -> None:
    """From the `rows` of its table. One that is there is kept true, even if not `wanted`."""
    path = folder / _INDEX
    is_ours = False
    with suppress(OSError):
        is_ours = _OURS in path.read_bytes()
    if not (wanted or is_ours):
        return
    if path.exists() and not is_ours:
        raise OutputError(f"{folder} holds an {_INDEX} of your own. Move it away.")
    entries = [*_entries(folder, rows)]
    counts = Counter(entry["verdict"] for entry in entries)
    page = filled(
        "batch.html",
        title=folder.absolute().name,
        entries=entries,
        counts=", ".join(f"{counts[one]} {one}" for one in _WORST_LAST if counts[one]),
    )
    with replacing_file(path, overwrite=True) as file:
        file.write(page.encode(errors="replace"))


def _entries(top: Path, rows: list[Row]) -> Iterator[dict[str, Any]]:
    """One for each result or series, with its worst verdict, and for each file that gave none."""
    groups: dict[Path | int, list[Row]] = {}
    for number, row in enumerate(rows):
        groups.setdefault(row.get("result", number), []).append(row)
    for folder, own in groups.items():
        worst = max(own, key=lambda row: _WORST_LAST.index(row["verdict"]))
        entry = {"verdict": worst["verdict"], "reasons": worst["reasons"]}
        if not isinstance(folder, Path):
            place = f", position {worst['position']}" * (worst["position"] not in (None, ""))
            yield entry | {"name": f"{worst['file']}{place}", "link": None, "thumbnail": None}
            continue
        first = next(row for row in own if row["verdict"] != FAILED)
        thumbnail = f"{first['folder']}/preview.png"
        link = (folder / REPORT).as_posix() if (top / folder / REPORT).is_file() else thumbnail
        yield entry | {"name": folder.as_posix(), "link": link, "thumbnail": thumbnail}
