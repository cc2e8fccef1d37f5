"""What a series is made of. It is laid out before any frame is read."""

from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from ..formats import StoredFormat
from ..read.changes import Unchanged
from ..read.movie import Movie, describe
from ..read.stack import flag_and_keyword

MOST_PARTS = 100_000


@dataclass(frozen=True, eq=False)
class Part:
    """One result to make, from one movie or from a volume's planes.

    column : counts over the planes and, faster, the channels.
    mark : its fingerprint.
    """

    time: int
    column: int
    folder: str
    movies: list[Movie]
    mark: str | None


@dataclass(frozen=True, eq=False)
class Plan:
    """The `parts` are in C order over the `shape`, which is that of the series.

    notes : what the user may not expect of how the frames were divided.
    step : in frames, from one time point to the next.
    particulars : what its manifest holds beyond that of any series.
    """

    stored_as: StoredFormat
    shape: Any
    channels: list[str]
    parts: list[Part]
    mark: str | None
    files: Unchanged
    notes: list[str]
    step: int | None = None
    particulars: dict[str, Any] = field(default_factory=dict)


def channel_name(movie: Movie) -> str:
    source = describe(movie)
    return source["channel_name"] or f"channel {source['channel'] or 0}"


def check_part_count(movie: Movie, count: int) -> None:
    if count > MOST_PARTS:
        raise InputError(
            f"{movie.name} would give {count:,} images, and the limit for one series is "
            f"{MOST_PARTS:,}. Give a longer {flag_and_keyword('window')} or "
            f"{flag_and_keyword('step')}, or take a part with {flag_and_keyword('frames')}."
        )
