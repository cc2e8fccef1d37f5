"""Results for several windows, planes or channels of one position, and their folder."""

import json
import os
import secrets
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..storage import check_target, replacing_files
from ..verdicts import worst_verdict
from .folder import read_folder, read_intensity, read_judgement, write_image
from .overview import remove_overview, write_overview
from .record import Judgement
from .report import render
from .result import Result
from .series_folder import (
    FORMAT,
    FORMAT_VERSION,
    MANIFEST,
    mark_finished,
    move_old_results_aside,
    owned,
    read_record,
    remove_old_results,
    result_folders,
)
from .summary import Fact, series_facts, series_size


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """The results of one position: ``series[t, z, c]`` is a `Result`, and it iterates over all.

    Attributes
    ----------
    shape : (int, int, int)
        How many windows, planes and channels there are.
    channels : list of str
        Their names.
    frame_interval : float or None
        Seconds from one window to the next, if the file says.
    """

    shape: tuple[int, int, int]
    channels: list[str]
    frame_interval: float | None
    _items: list[Result | Path] = field(default_factory=list)  # A folder is read on demand.

    @classmethod
    def of(cls, results: "Result | Series") -> "Series":
        """Treat one result and a series alike.

        Parameters
        ----------
        results : Result or Series
            What `load` gives, for one.

        Returns
        -------
        Series
            The series itself, or one of shape (1, 1, 1) that holds the result.
        """
        if isinstance(results, Series):
            return results
        return cls((1, 1, 1), [results.source.get("channel_name") or ""], None, [results])

    def __getitem__(self, place: tuple[int, int, int]) -> Result:
        item = self._items[np.arange(len(self)).reshape(self.shape)[place]]
        return Result(**read_folder(item)) if isinstance(item, Path) else item

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[Result]:
        return (self[t, z, c] for t, z, c in np.ndindex(self.shape))

    @property
    def intensity(self) -> np.ndarray:
        """In counts a frame, of shape (T, Z, C, qH, qW)."""
        images = np.stack([*self._intensities()])
        return images.reshape(*self.shape, *images.shape[1:])

    @property
    def verdict(self) -> str:
        """That of the worst result."""
        return worst_verdict(self.verdicts.flat)

    @cached_property
    def verdicts(self) -> np.ndarray:
        """(T, Z, C): that of each result."""
        return np.reshape([one.verdict for one in self._judgements()], self.shape)

    def summary(self) -> list[tuple[str, str]]:
        """Put the main figures in words.

        Returns
        -------
        list of (str, str)
            A label and a text for each, as the command prints them.
        """
        return [fact.row for fact in self._facts()]

    def _facts(self) -> list[Fact]:
        firsts = (self[0, 0, channel] for channel in range(self.shape[2]))
        return series_facts(self._judgements(), firsts, self.shape, self.channels)

    def _intensities(self) -> Iterator[np.ndarray]:
        return (
            read_intensity(one) if isinstance(one, Path) else one.intensity for one in self._items
        )

    def _judgements(self) -> Iterator[Judgement]:
        return (read_judgement(one) if isinstance(one, Path) else one for one in self._items)

    def save(
        self, folder: str | os.PathLike[str], *, overwrite: bool = False, report: bool = False
    ) -> None:
        """Write each result's folder, and then the hyperstack of them all.

        Parameters
        ----------
        folder : str or path
            It is made if need be. Files of your own in it are left alone.
        overwrite : bool, default False
            Whether to replace a result that is there.
        report : bool, default False
            Also write ``report.html``, which holds all its pictures and a test chart.
        """
        folder = Path(folder)
        check_target(folder, ("intensity.tif", MANIFEST), overwrite)
        places = zip(np.ndindex(self.shape), self._items, strict=True)
        items = [folder / f"z{z}_c{c}" / _window_name(item) for (_, z, c), item in places]
        before = [one.resolve() for one in result_folders(folder)]
        if overwrite:
            move_old_results_aside(folder, None, items)
        moved = dict(zip(before, result_folders(folder), strict=True))  # These may be its own.
        sources = [moved.get(x.resolve(), x) if isinstance(x, Path) else x for x in self._items]
        for item, result in zip(items, replace(self, _items=sources), strict=True):
            result.save(item, overwrite=overwrite)
        write_hyperstack(replace(self, _items=[*items]), folder, None, report)
        if any(isinstance(one, Path) and one.resolve() in moved for one in self._items):
            self._items[:] = items

    def __repr__(self) -> str:
        return f"<colorme.Series: {series_size(self.shape)}>"


def window_name(first_frame: int) -> str:
    return f"frames_{first_frame:06d}"


def _window_name(item: Result | Path) -> str:
    return item.name if isinstance(item, Path) else window_name(item.frames[0])


def write_hyperstack(series: Series, folder: Path, fingerprint: str | None, report: bool) -> None:
    """For a series whose results lie within `folder`."""
    record = {
        "format": FORMAT, "format_version": FORMAT_VERSION, "fingerprint": fingerprint,
        "shape": series.shape, "channels": series.channels,
        "results": [Path(str(item)).relative_to(folder).as_posix() for item in series._items],
    }  # fmt: skip
    write_series(series, folder, MANIFEST, record, report)


def write_series(
    series: Series, folder: Path, name: str, record: dict[str, Any], report: bool
) -> None:
    """The hyperstack, the report and the manifest `name`, beside the results' own folders."""
    first = series[0, 0, 0]
    stale = result_folders(folder)
    with replacing_files(folder, ("intensity.tif", "report.html", name), owned(folder)) as staging:
        lengths = series.shape if name == MANIFEST else series.shape[:1]
        extra: dict[str, Any] = {}
        if name == MANIFEST:
            extra = {
                "mode": "composite",
                "Labels": series.channels * (len(series) // series.shape[2]),
            }
            extra |= {"spacing": step / 1000} if (step := first.source.get("z_step")) else {}
        write_image(
            staging / "intensity.tif", series._intensities(),
            (*lengths, *first.intensity.shape), np.float32, first.fine_pixel_size,
            series.frame_interval, extra,
        )  # fmt: skip
        if report:
            page = render(
                lambda place: series[place], series.shape, series.channels, series._facts()
            )
            (staging / "report.html").write_text(page, encoding="utf-8", errors="replace")
        record = {**record, "frame_interval": series.frame_interval, "report": report}
        record["run"] = secrets.token_hex(4)  # No two runs have the same manifest.
        (staging / name).write_text(json.dumps(record, indent=1))
        remove_overview(folder)  # The old run's must not stand beside the new.
    remove_old_results(
        folder, stale, [item for item in series._items if isinstance(item, Path)], name
    )
    write_overview(folder)
    mark_finished(folder)


def read_series(folder: Path) -> Series | None:
    """None if the folder holds no series."""
    try:
        record = read_record(folder)
        if record is None:
            return None
        items = result_folders(folder)
        shape = record.get("shape", (len(items), 1, 1))
        if not all(item.is_dir() for item in items):
            raise ValueError("a result's folder is missing")
        return Series(
            tuple(shape), record.get("channels", [""]), record["frame_interval"], [*items]
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} is not a whole series ({error}). Reconstruct again.") from error
