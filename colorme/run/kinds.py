"""Which kind of run some options ask of a movie."""

from contextlib import suppress
from typing import Any, Literal

from ..errors import ColormeError
from ..read.movie import describe, open_movie
from ..read.planes import plane_files
from ..read.selection import NAMES
from .parts import first_of, is_several, wants_several

Kind = Literal["result", "time lapse", "series", "volume", "volume series"]


def kind_of_run(movie: Any, **options: Any) -> Kind:
    """Tell what the command, a batch and napari make of a movie with these options.

    Parameters
    ----------
    movie : path, array or list of path
        It is opened only if its own time points may be bursts.
    **options
        Those of `reconstruct_files`. The ones that do not decide it are ignored.

    Returns
    -------
    {'result', 'time lapse', 'series', 'volume', 'volume series'}
        Their calls are `reconstruct`, `time_lapse`, `reconstruct_all`, `reconstruct_volume` and
        `reconstruct_volumes`.

    Examples
    --------
    >>> import colorme
    >>> colorme.kind_of_run("cell.tif", window=100, channel="all")
    'series'
    """
    has_windows = options.get("window") is not None
    if not options.get("volume"):
        if wants_several(options):
            return "series"
        return "time lapse" if has_windows or _has_bursts(movie, options) else "result"
    several = any(is_several(options.get(name)) for name in ("channel", "position"))
    first, *_ = plane_files(movie, bool(options.get("join"))) or [movie]
    if several or has_windows or options.get("planes") or _has_bursts(first, options | {"z": 0}):
        return "volume series"
    return "volume"


def _has_bursts(movie: Any, options: dict[str, Any]) -> bool:
    """Whether the time axis that was given leaves the file's own time points as bursts."""
    if options.get("time_axis") is None:
        return False
    reading: Any = {name: one for name, one in first_of(options).items() if name in NAMES}
    with suppress(ColormeError), open_movie(movie, **reading) as opened:  # The run will refuse it.
        source = describe(opened)
        return bool(source["burst_length"] and source["bursts"])
    return False
