"""How many planes, channels or positions a file has, and how many a run may take."""

from typing import Any

from ..errors import InputError
from .movie import name_and_source, shared_movie
from .opening import OpenFiles
from .stack import MAX_PLANES, PLURALS, OutOfRangeError, flag_and_keyword

_MOST = {"z": 2000, "channel": 100, "position": 20_000}


def count_along(opened: OpenFiles, source: Any, wanted: dict[str, Any], option: str) -> int:
    """Readers differ in where they count, but each says how many it has when asked for more."""
    count = MAX_PLANES
    try:
        shared_movie(opened, source, wanted | {option: count})
    except OutOfRangeError as error:
        if error.option != option:
            raise
        count = error.count
    check_count(name_and_source(source, bool(wanted.get("join")))[0], count, option)
    return count


def check_count(name: str, count: int, option: str) -> None:
    if count > _MOST[option]:
        raise InputError(
            f"{name} has {count:,} {PLURALS[option]}, and the limit for one run is "
            f"{_MOST[option]:,}. If that axis is time, name it with "
            f"{flag_and_keyword('time_axis')}. Otherwise export those that you need."
        )
