"""Which frames each window of a series takes. None reaches across a pause."""

from dataclasses import dataclass

from ..errors import InputError
from ..options import Window
from ..read.movie import Movie, bursts, describe, part
from ..read.stack import FEWEST_FRAMES
from ..settings import whole_number
from .longest_window import longest_window
from .plan import check_part_count

_LISTED = 4  # runs of frames that a note names


@dataclass(frozen=True)
class Windows:
    """`spans` count from the movie's first frame. `notes` say what the user may not expect."""

    length: int
    step: int
    spans: list[range]
    notes: list[str]


def lay_windows(
    movies: list[Movie], window: Window, step: int | None, by_burst: bool = False
) -> Windows:
    """For channels or planes of one file.

    Without a `window`, they are taken whole, unless `by_burst` or each time point is a burst.
    """
    movie = movies[0]
    runs = bursts(*movies)
    if window is None and not (by_burst or describe(movie)["burst_length"]):
        runs = [range(len(movie))]
    longest = max(map(len, runs))
    notes = []
    if window == "auto":
        window = longest_window(movies, max(runs, key=len))
        if window < longest:
            notes.append(
                f"Windows are of {window} frames, the most that the sample's motion allows."
            )
    length = whole_number("window", longest if window is None else window, FEWEST_FRAMES)
    step = length if step is None else whole_number("step", step, 1)
    if length > longest and len(runs) == 1:
        raise InputError(
            f"{movie.name} has {len(movie)} frames, fewer than a window of {length}. Shorten it."
        )
    # A burst that lost a few frames must not cost its time point.
    least = max(min(length, longest) / 2, FEWEST_FRAMES)
    every_start = [
        run[: max(len(run) - length, 0) + 1 : step] if len(run) >= least else range(0)
        for run in runs
    ]
    check_part_count(movie, sum(map(len, every_start)) * len(movies))
    spans = []
    left_over = []
    for run, starts in zip(runs, every_start, strict=True):
        spans += [range(start, min(start + length, run.stop)) for start in starts]
        unused = range(starts[-1] + max(length, step) if starts else run.start, run.stop)
        left_over += [unused] if unused else []
    if short := [len(span) for span in spans if len(span) < length]:
        notes.append(
            f"{len(short)} of the {len(runs)} bursts had fewer frames than a window of {length}, "
            f"down to {min(short)}. Each of those is one window, as none reaches across a pause."
        )
    if left_over:
        notes.append(_left_over(movie, left_over, length))
    return Windows(length, step, spans, notes)


def _left_over(movie: Movie, runs: list[range], length: int) -> str:
    numbers = (describe(part(movie, run.start, run.stop))["frames"] for run in runs[:_LISTED])
    listed = ", ".join(f"{start}:{stop}" for start, stop in numbers)
    if len(runs) > _LISTED:
        listed += f" and {len(runs) - _LISTED} more such runs"
    return f"Frames {listed} were not used, as they do not fill a window of {length}."
