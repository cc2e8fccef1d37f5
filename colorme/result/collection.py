"""The results of one position, which are read on demand. The two kinds of series are its faces."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from ..errors import InputError
from ..formats import VOLUME, StoredFormat
from ..storage import check_target
from ..verdicts import FAILED, worst_verdict
from .hyperstack import intensities, set_series_aside, write_hyperstack
from .record import Failure, Header
from .result import Result
from .series_folder import claiming, result_folders
from .series_summary import series_facts, series_size
from .stored import format_in, read_fields
from .timeline import Item, Place, Timeline, grid_of
from .upgrade import Manifest
from .volume import Volume

R = TypeVar("R", Result, Volume)


def open_record(folder: Path) -> Result | Volume:
    kind = Volume if format_in(folder) == VOLUME else Result
    return kind(**read_fields(folder))


@dataclass(frozen=True, eq=False, repr=False)
class Collection(Generic[R]):
    """`_items` are in C order over the `shape`. `_stored` is as in `Timeline`."""

    _FORMAT: ClassVar[StoredFormat]
    _AXES: ClassVar[tuple[str, ...]]
    _VERDICT_OF_A_FAILURE: ClassVar[str]

    shape: Any
    channels: list[str]
    frame_interval: float | None
    _items: list[Item] = field(default_factory=list)
    _stored: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, place: tuple[int, ...]) -> R:
        indices = [range(size)[n] for size, n in zip(self.shape, place, strict=True)]
        number = int(np.ravel_multi_index(indices, self.shape))
        if isinstance(item := self._items[number], Failure):
            words = ", ".join(f"{axis} {n}" for axis, n in zip(self._AXES, indices, strict=True))
            raise InputError(f"{words.capitalize()} has no result. {item.error}")
        t, z, c = map(int, np.unravel_index(number, self._timeline.shape))
        result: Any = open_record(item) if isinstance(item, Path) else item
        if isinstance(result, Result) and result._window is None and self.shape[0] > 1:
            result = replace(result, _window=t)  # Releases before 0.11 did not keep it.
        judged: R = self._timeline.judged((t, z, c), result)
        return judged

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[R]:
        return map(self._fetch, self._timeline.headers)

    @property
    def intensity(self) -> np.ndarray:
        """In counts a frame, of shape (T, Z, C, qH, qW). It is zero where a result failed."""
        images = np.stack([*intensities(self._timeline)])
        return images.reshape(self.shape[0], -1, self.shape[-1], *images.shape[1:])

    @property
    def verdict(self) -> str:
        """That of the worst result."""
        return worst_verdict(one for one in self.verdicts.flat if one != FAILED)

    @cached_property
    def verdicts(self) -> np.ndarray:
        """That of each result, in an array of the series' shape."""
        timeline = self._timeline
        found = [
            self._VERDICT_OF_A_FAILURE if place in timeline.failures else timeline.verdict(place)
            for place in timeline.places
        ]
        return np.reshape(found, self.shape)

    @property
    def failures(self) -> dict[tuple[int, ...], str]:
        """Why there is no result, for each place that has none."""
        return {self._index(place): one.error for place, one in self._timeline.failures.items()}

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
        return [fact.row for fact in series_facts(self._timeline, self._fetch)]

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
            Also write ``report.html``, which holds all its pictures.
        """
        folder = Path(folder)
        check_target(folder, self._FORMAT.files, overwrite)
        stored = self._timeline.to_store()
        names = self._folder_names()
        before = [one.resolve() for one in result_folders(folder)]
        with claiming(folder, names):
            if overwrite:
                set_series_aside(folder, None, [folder / name for name in names])
            moved = dict(zip(before, result_folders(folder), strict=True))  # These may be its own.
            saved: list[Item] = []
            for name, item in zip(names, self._items, strict=True):
                if isinstance(item, Path):
                    item = open_record(moved.get(item.resolve(), item))
                if isinstance(item, Result | Volume):
                    item.save(folder / name, overwrite=overwrite)
                saved.append(item if isinstance(item, Failure) else folder / name)
            series = replace(self, _items=saved, _stored=stored)
            own = {"fingerprint": None, "results": names}
            write_series(series, folder, self._FORMAT, own, report)
        if any(isinstance(one, Path) and one.resolve() in moved for one in self._items):
            self._items[:] = saved
            del vars(self)["_timeline"]

    def __repr__(self) -> str:
        return f"<colorme.{type(self).__name__}: {series_size(self._timeline)}>"

    @cached_property
    def _timeline(self) -> Timeline:
        return Timeline(grid_of(self.shape), self.channels, self._items, self._stored)

    def _fetch(self, place: Place) -> R:
        return self[self._index(place)]

    def _index(self, place: Place) -> tuple[int, ...]:
        """By which users know that place."""
        return place

    def _folder_names(self) -> list[str]:
        raise NotImplementedError


def headers_of(series: Collection[Any]) -> list[Header]:
    """Its results without their images, which are then not read."""
    return [*series._timeline.headers.values()]


def write_series(
    series: Collection[Any], folder: Path, stored_as: StoredFormat, own: Manifest, report: bool
) -> None:
    """For one whose results lie within `folder`. `own` is what its run adds to the manifest."""
    manifest = own | {
        "shape": series.shape,
        "channels": series.channels,
        "frame_interval": series.frame_interval,
    }
    write_hyperstack(series._timeline, series._fetch, folder, stored_as, manifest, report)
