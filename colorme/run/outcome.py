"""What became of a file or a window, and going on after one that fails."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from ..errors import ColormeError, OutputError, ResourceError
from ..result.collection import Collection, headers_of
from ..result.record import Failure, Header
from ..verdicts import FAILED, worst_verdict
from ..workers.cluster import ClusterError

T = TypeVar("T")
DONE = "done"
SKIPPED = "skipped"


@dataclass(frozen=True)
class Outcome:
    """What became of one file, or of one window.

    Attributes
    ----------
    source : pathlib.Path
        The movie.
    folder : pathlib.Path
        Where its result is.
    status : {'done', 'skipped', 'failed'}
        It is skipped if the same result was there already. A file has failed if any part has.
    error : str or None
        Why it failed. It names the position, plane, channel or window.
    warnings : tuple of str
        The result's, and those of its series as a whole.
    verdict : str or None
        The result's, or the worst in its series. None if there is no result.
    parts : tuple of Outcome
        For a file that gives a series, that of each of its results.
    """

    source: Path
    folder: Path
    status: str
    error: str | None = None
    warnings: tuple[str, ...] = ()
    verdict: str | None = None
    parts: tuple["Outcome", ...] = ()
    # For the table, those that no series on disk records.
    _failures: tuple[Failure, ...] = field(default=(), compare=False, repr=False)


Attempt = tuple[Any, Outcome]  # The first is what was made, or the error.


def outcome_of(source: Path, folder: Path, result: Header, computed: bool) -> Outcome:
    status = DONE if computed else SKIPPED
    return Outcome(source, folder, status, None, tuple(result.warnings), result.verdict)


def failed(
    source: Path,
    folder: Path,
    error: ColormeError,
    place: Sequence[str] = (),
    failures: tuple[Failure, ...] = (),
) -> Outcome:
    words = ", ".join(place)
    text = f"{words[0].upper()}{words[1:]}: {error}" if words else str(error)
    return Outcome(source, folder, FAILED, text, _failures=failures)


def outcome_of_parts(
    source: Path, folder: Path, parts: Sequence[Outcome], every: Sequence[Collection[Any]]
) -> Outcome:
    """A file's outcome. `every` has the series of each of its positions."""
    worst = worst_verdict(result.verdict for series in every for result in headers_of(series))
    texts = [text for part in parts for text in part.warnings]
    texts += [text for series in every for text in series.warnings]
    errors = [part.error for part in parts if part.error]
    status = SKIPPED if all(part.status == SKIPPED for part in parts) else DONE
    error = None
    if errors:
        status = FAILED
        error = errors[0] + f" {len(errors) - 1} more of its parts failed." * (len(errors) > 1)
    failures = tuple(failure for part in parts for failure in part._failures)
    return Outcome(
        source, folder, status, error, (*dict.fromkeys(texts),), worst, (*parts,), failures
    )


def attempt(task: Callable[..., T], *args: Any) -> T | ColormeError:
    """Its result, or an error that need not stop the other parts."""
    try:
        return task(*args)
    except (ClusterError, OutputError):
        raise
    except ColormeError as error:
        return error.with_traceback(None)  # Its frames would keep their arrays.
    except MemoryError:
        return ResourceError("Out of memory. Take a region with --roi (roi=).")


def unless_all_fail(attempts: Iterable[Attempt]) -> Iterator[Attempt]:
    """Failures wait for a first success. If none comes, the fault is not the parts' own."""
    waiting: list[Attempt] | None = []
    for made, outcome in attempts:
        if waiting is not None and outcome.error:
            waiting.append((made, outcome))
            continue
        yield from waiting or ()
        waiting = None
        yield made, outcome
    if waiting:
        raise waiting[0][0]
