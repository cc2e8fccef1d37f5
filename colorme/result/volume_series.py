"""Volumes for several time points or channels of one position."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..storage import replacing_files
from ..verdicts import FAILED, worst_verdict
from .folder import write_image
from .overview import remove_overview, write_overview
from .record import Failure
from .stored import whole_or_refused
from .volume import Volume
from .volume_folder import read_volume, read_volume_header
from .volume_record import VolumeHeader
from .volume_report import failure_section, overview_section, volume_page
from .volume_series_folder import (
    FILES,
    FORMAT,
    FORMAT_VERSION,
    MANIFEST,
    check_replaceable,
    claiming_parts,
    listed_parts,
    owned,
    read_items,
    read_record,
    remove_other_parts,
)
from .volume_summary import volume_facts
from .volume_views import views_of

_MOST_SHOWN = 24  # volumes in one report
_EVEN = 0.02  # relative


@dataclass(frozen=True, eq=False, repr=False)
class VolumeSeries:
    """The volumes of one position: ``series[t, c]`` is a `Volume`, and it iterates over all.

    They have the same voxels. Iterating passes over the `failures`, and indexing one raises its
    error.

    Attributes
    ----------
    shape : (int, int)
        How many time points and channels there are.
    channels : list of str
        Their names.
    """

    shape: tuple[int, int]
    channels: list[str]
    _items: list[Volume | Path | Failure] = field(
        default_factory=list
    )  # Folders are read on demand.

    def __getitem__(self, place: tuple[int, int]) -> Volume:
        item = self._items[np.arange(len(self)).reshape(self.shape)[place]]
        if isinstance(item, Failure):
            raise InputError(
                f"Time point {place[0]}, channel {place[1]} has no volume. {item.error}"
            )
        return Volume(**read_volume(item)) if isinstance(item, Path) else item

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[Volume]:
        return (self[place] for place in self._headers)

    @cached_property
    def _placed(self) -> dict[tuple[int, int], Volume | Path | Failure]:
        return {divmod(n, self.shape[1]): item for n, item in enumerate(self._items)}

    @cached_property
    def _headers(self) -> dict[tuple[int, int], VolumeHeader]:
        return {
            place: read_volume_header(item) if isinstance(item, Path) else item
            for place, item in self._placed.items()
            if not isinstance(item, Failure)
        }

    @property
    def intensity(self) -> np.ndarray:
        """In counts a frame, of shape (T, Z, C, qH, qW). It is zero where a volume failed."""
        return np.stack([np.stack(self._channels_at(t), axis=1) for t in range(self.shape[0])])

    @property
    def z(self) -> np.ndarray:
        """Each layer's depth in nm."""
        return next(iter(self._headers.values())).z

    @property
    def failures(self) -> dict[tuple[int, int], str]:
        """Why each (time point, channel) that gave no volume failed."""
        return {at: one.error for at, one in self._placed.items() if isinstance(one, Failure)}

    @property
    def verdicts(self) -> np.ndarray:
        """Of shape (T, C). It has "failed" where there is no volume."""
        found = [
            self._headers[at].verdict if at in self._headers else FAILED for at in self._placed
        ]
        return np.reshape(found, self.shape)

    @property
    def verdict(self) -> str:
        """The worst of its volumes'."""
        return worst_verdict(one.verdict for one in self._headers.values())

    def summary(self) -> list[tuple[str, str]]:
        """Put the main figures in words.

        Returns
        -------
        list of (str, str)
            A label and a text for each: the series' size, and the figures of its worst volume.
        """
        place = next(at for at, one in self._headers.items() if one.verdict == self.verdict)
        rows = [("volumes", f"{self.shape[0]} in time, of {', '.join(self.channels)}")]
        rows += [("failed", f"{self._name(at)}: {error}") for at, error in self.failures.items()]
        return [*rows, ("shown", self._name(place)), *volume_facts(self._headers[place])]

    def save(
        self, folder: str | os.PathLike[str], *, overwrite: bool = False, report: bool = False
    ) -> None:
        """Write each volume's folder and a hyperstack of them all, whole or not at all.

        Parameters
        ----------
        folder : str or path
            It is made if need be. Files of your own in it are left alone.
        overwrite : bool, default False
            Whether to replace a series of volumes that is there.
        report : bool, default False
            Also write ``report.html``.
        """
        folder = Path(folder)
        check_replaceable(folder, None, overwrite)
        replaced = {one.resolve() for one in listed_parts(folder)}
        is_own = any(isinstance(one, Path) and one.resolve() in replaced for one in self._items)
        items: list[Volume | Path | Failure] = []
        with claiming_parts(folder, None, overwrite) as parts:
            for place, item in self._placed.items():
                if not isinstance(item, Failure):
                    item = parts.folder_of(*place)
                    self[place].save(item, report=report)
                items.append(item)
            write_volume_series(replace(self, _items=items), folder, None, overwrite, report)
        if is_own:
            self._items[:] = items
            del vars(self)["_placed"]

    def _name(self, place: tuple[int, int]) -> str:
        return f"time point {place[0]}, {self.channels[place[1]]}"

    def _channels_at(self, time: int) -> list[np.ndarray]:
        places = [(time, channel) for channel in range(self.shape[1])]
        found = {at: self[at].intensity for at in places if at in self._headers}
        like = next(iter(found.values())) if found else next(iter(self)).intensity
        return [found[at] if at in found else np.zeros_like(like) for at in places]

    def __repr__(self) -> str:
        return f"<colorme.VolumeSeries: {self.shape[0]} time points of {self.shape[1]} channels>"


def read_volume_series(folder: Path) -> VolumeSeries:
    with whole_or_refused(folder, MANIFEST):
        record = read_record(folder)
        series = VolumeSeries(
            tuple(record["shape"]), record["channels"], [*read_items(folder, record)]
        )
        if not series._headers:
            raise ValueError("it lists no volume")
        return series


def write_volume_series(
    series: VolumeSeries,
    folder: Path,
    fingerprint: str | None,
    overwrite: bool,
    report: bool,
    whites: Sequence[float] = (),
) -> None:
    """The files of the whole, beside its volumes' own folders."""
    header = next(iter(series._headers.values()))
    times, channels = series.shape
    names = [one.name if isinstance(one, Path) else asdict(one) for one in series._items]
    check_replaceable(folder, fingerprint, overwrite)  # Another run may have finished meanwhile.
    with replacing_files(folder, FILES, owned(folder)) as staging:
        layers, *sides = next(iter(series)).intensity.shape
        images = (
            image
            for t in range(times)
            for alike in zip(*series._channels_at(t), strict=True)
            for image in alike
        )
        labels = [
            series.channels[c] + ", failed" * ((t, c) in series.failures)
            for t, _, c in np.ndindex(times, layers, channels)
        ]
        extra = {"spacing": header.layer_step / 1000, "mode": "composite", "Labels": labels}
        peaks = np.max(
            [[one.max() for one in series._channels_at(t)] for t in range(times)], axis=0
        )
        extra["Ranges"] = tuple(float(end) for peak in peaks for end in (0, peak or 1))
        if channels == 1:
            extra |= {"min": 0, "max": float(peaks[0]) or 1}
        write_image(
            staging / "intensity.tif", images, (times, layers, channels, *sides), np.float32,
            header.fine_pixel_size, _interval(series), extra,
        )  # fmt: skip
        if report:
            page = volume_page(header.source.get("name") or "volumes", _sections(series, whites))
            (staging / "report.html").write_text(page, encoding="utf-8", errors="replace")
        record = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "fingerprint": fingerprint,
            "shape": series.shape,
            "channels": series.channels,
            "report": report,
            "volumes": names,
        }
        (staging / MANIFEST).write_text(json.dumps(record, indent=1))
        remove_overview(folder)  # The old run's must not stand beside the new.
    remove_other_parts(folder)
    write_overview(folder)


def _interval(series: VolumeSeries) -> float | None:
    """In seconds, if the file says and the time points lie evenly."""
    starts = {t: one.time for (t, _), one in reversed(series._headers.items())}
    known = [start for _, start in sorted(starts.items()) if start is not None]
    if len(known) < max(series.shape[0], 2):
        return None
    steps = np.diff(known)
    return float(steps.mean()) if np.ptp(steps) <= _EVEN * steps.mean() else None


def _sections(series: VolumeSeries, typed: Sequence[float]) -> Iterator[str]:
    """A channel keeps its first white, so that bleaching shows. A long series is sampled."""
    times, channels = series.shape
    stride = -(-len(series) // _MOST_SHOWN)
    whites = {c: typed[c % len(typed)] for c in range(channels)} if typed else {}
    yield f"<p><b>The worst verdict is: {series.verdict}.</b> summary.csv has each one.</p>"
    for place, error in series.failures.items():
        yield failure_section(series._name(place), error)
    worst = next(at for at, one in series._headers.items() if one.verdict == series.verdict)
    for place in series._headers:
        if place[0] % stride == 0 or place == worst:
            volume = series[place]
            views = views_of(volume, whites.get(place[1]))
            whites[place[1]] = views.white
            yield overview_section(volume, views, series._name(place))
