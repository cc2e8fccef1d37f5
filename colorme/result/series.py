"""Results for several windows, planes or channels of one position, and their folder."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, SettingsError
from ..read.source import Source
from ..storage import check_target
from ..verdicts import worst_verdict
from .hyperstack import intensities, set_series_aside, write_hyperstack
from .record import Failure, Header
from .result import Result
from .series_folder import (
    MANIFEST,
    read_items,
    read_record,
    result_folders,
    window_name,
)
from .series_summary import series_facts, series_size
from .stored import read_folder
from .timeline import Place, Timeline


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """The results of one position: ``series[t, z, c]`` is a `Result`, and it iterates over all.

    A result that is taken from it also has the doubts that only the whole series can raise, such as
    a slow drift. Iterating passes over the `failures`, and indexing one raises its error.

    Attributes
    ----------
    shape : (int, int, int)
        How many windows, planes and channels there are.
    channels : list of str
        Their names.
    frame_interval : float or None
        Seconds from one window to the next, if the file says and they are even. See `times`.
    """

    shape: tuple[int, int, int]
    channels: list[str]
    frame_interval: float | None
    _items: list[Result | Path | Failure] = field(
        default_factory=list
    )  # A folder is read on demand.
    _stored: dict[str, Any] | None = None

    @classmethod
    def of(cls, results: "Result | Series | Sequence[Result]") -> "Series":
        """Treat one result and a series alike.

        Parameters
        ----------
        results : Result, Series or list of Result
            What `load` gives, for one. A list holds the channels of one field.

        Returns
        -------
        Series
            The series itself, or one of shape (1, 1, C) that holds the results.
        """
        if isinstance(results, Series):
            return results
        if isinstance(results, Result):
            return cls((1, 1, 1), [results.source.get("channel_name") or ""], None, [results])
        channels = [*results] if isinstance(results, Sequence) else []
        grids = {
            (one.intensity.shape, one.fine_pixel_size) if isinstance(one, Result) else None
            for one in channels
        }
        if len(grids) != 1 or None in grids:
            raise SettingsError("Give a Result, a Series, or a list of results on the same pixels.")
        names = [one.source.get("channel_name") or f"channel {n}" for n, one in enumerate(channels)]
        return cls((1, 1, len(channels)), names, None, [*channels])

    def __getitem__(self, place: tuple[int, int, int]) -> Result:
        number = np.arange(len(self)).reshape(self.shape)[place]
        t, z, c = map(int, np.unravel_index(number, self.shape))
        if isinstance(item := self._items[number], Failure):
            raise InputError(f"Window {t}, plane {z}, channel {c} has no result. {item.error}")
        result = Result(**read_folder(item)) if isinstance(item, Path) else item
        if result._window is None and self.shape[0] > 1:  # Releases before 0.11 did not keep it.
            result = replace(result, _window=t)
        return self._timeline.judged((t, z, c), result)

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[Result]:
        return (self[place] for place in self._timeline.headers)

    @cached_property
    def _timeline(self) -> Timeline:
        return Timeline(self.shape, self.channels, self._items, self._stored or {})

    @property
    def intensity(self) -> np.ndarray:
        """In counts a frame, of shape (T, Z, C, qH, qW). It is zero where a result failed."""
        images = np.stack([*intensities(self._timeline)])
        return images.reshape(*self.shape, *images.shape[1:])

    @property
    def verdict(self) -> str:
        """That of the worst result."""
        return worst_verdict(self.verdicts.flat)

    @cached_property
    def verdicts(self) -> np.ndarray:
        """(T, Z, C): that of each result. One that failed is not to be used."""
        found = [self._timeline.verdict((t, z, c)) for t, z, c in np.ndindex(self.shape)]
        return np.reshape(found, self.shape)

    @property
    def failures(self) -> dict[tuple[int, int, int], str]:
        """Why there is no result, for each (t, z, c) that has none."""
        return {place: failure.error for place, failure in self._timeline.failures.items()}

    @property
    def warnings(self) -> list[str]:
        """Of the series as a whole: its drift, bleaching and focus, and any frames left over."""
        return self._timeline.warnings

    @property
    def frames(self) -> list[tuple[int, int]]:
        """Where each window's frames start and stop in the file."""
        return list(self._timeline.frames)

    @property
    def times(self) -> np.ndarray | None:
        """(T,): the seconds from the file's first frame to each window's, if the file says."""
        times = self._timeline.times
        return None if times is None else times.copy()

    def summary(self) -> list[tuple[str, str]]:
        """Put the main figures in words.

        Returns
        -------
        list of (str, str)
            A label and a text for each, as the command prints them.
        """
        return [fact.row for fact in series_facts(self._timeline, self.__getitem__)]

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
        timeline = self._timeline
        stored = timeline.to_store()
        names = [
            f"z{z}_c{c}/{window_name(timeline.frames[t][0])}" for t, z, c in np.ndindex(self.shape)
        ]
        before = [one.resolve() for one in result_folders(folder)]
        if overwrite:
            set_series_aside(folder, None, [folder / name for name in names])
        moved = dict(zip(before, result_folders(folder), strict=True))  # These may be its own.
        saved: list[Result | Path | Failure] = []
        for name, item in zip(names, self._items, strict=True):
            if isinstance(item, Path):
                item = Result(**read_folder(moved.get(item.resolve(), item)))
            if isinstance(item, Result):
                item.save(folder / name, overwrite=overwrite)
            saved.append(item if isinstance(item, Failure) else folder / name)
        series = replace(self, _items=saved, _stored=stored)
        write_series(series, folder, MANIFEST, {"fingerprint": None, "results": names}, report)
        if any(isinstance(one, Path) and one.resolve() in moved for one in self._items):
            self._items[:] = saved
            del vars(self)["_timeline"]

    def __repr__(self) -> str:
        return f"<colorme.Series: {series_size(self.shape)}>"


def source_of(series: Series, place: Place) -> Source:
    """What was read for a place, even one that failed."""
    return series._timeline.source(place)


def headers_of(series: Series) -> list[Header]:
    """Its results without their images, which are then not read."""
    return [*series._timeline.headers.values()]


def write_series(
    series: Series, folder: Path, name: str, record: dict[str, Any], report: bool
) -> None:
    """For one whose results lie within `folder`. `name` is that of its manifest."""
    fetch = series.__getitem__
    write_hyperstack(series._timeline, fetch, series.frame_interval, folder, name, record, report)


def read_series(folder: Path) -> Series | None:
    """None if the folder holds no series."""
    try:
        record = read_record(folder)
        if record is None:
            return None
        shape, items = read_items(folder, record)
        if not all(item.is_dir() for item in items if isinstance(item, Path)):
            raise ValueError("a result's folder is missing")
        channels = record.get("channels", [""])
        return Series(shape, channels, record["frame_interval"], [*items], record.get("timeline"))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"{folder} is not a whole series ({error}). Reconstruct again.") from error
