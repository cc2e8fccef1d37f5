"""Which positions, planes and channels of a file are wanted."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from ..errors import SettingsError
from ..read.channels import channel_number, split_names
from ..read.counting import count_along
from ..read.inspection import listed_positions
from ..read.movie import name_and_source
from ..read.opening import OpenFiles
from ..read.selection import Selection
from ..read.source import Source
from ..settings import whole_number

AXES = ("position", "z", "channel")
Wanted = dict[str, Any]  # the options of `open_movie`, in which `AXES` may name several


def is_several(value: Any) -> bool:
    """Whether it gives a series, even if of one."""
    if isinstance(value, str):
        return value == "all" or "," in value
    return isinstance(value, Sequence)


def wants_several(wanted: Wanted) -> bool:
    return any(is_several(wanted.get(name)) for name in AXES)


def first_of(wanted: Wanted) -> Wanted:
    """Options that open one movie, which stands for all."""
    return wanted | {name: 0 for name in AXES if is_several(wanted.get(name))}


def positions_of(
    opened: OpenFiles, source: Any, wanted: Wanted
) -> tuple[list[int | None], list[str]]:
    """Those that are wanted, and a sentence on each snapshot that "all" passes over."""
    if wanted.get("position") == "all":
        listed = listed_positions(source, _whole_file(wanted))
        if movies := [n for n, one in enumerate(listed) if one.is_movie]:
            return [*movies], [
                f"Position {n} ({one.label}) is no movie, and was passed over."
                for n, one in enumerate(listed)
                if not one.is_movie
            ]
    return _indices(opened, source, wanted, "position"), []


def columns_of(opened: OpenFiles, source: Any, wanted: Wanted) -> tuple[list[Wanted], int]:
    """The options for each plane and channel of one position, and how many channels there are."""
    planes, channels = (_indices(opened, source, wanted, name) for name in AXES[1:])
    return [wanted | {"z": z, "channel": c} for z, c in product(planes, channels)], len(channels)


def place_in_words(source: Source, wanted: Wanted) -> list[str]:
    """Its position, plane and channel, where several are wanted."""
    name = source.get("channel_name")
    words = {
        "position": f"position {source.get('position') or 0}",
        "z": f"plane {source.get('z') or 0}",
        "channel": f"channel {source.get('channel') or 0}{f' ({name})' * bool(name)}",
    }
    return [words[axis] for axis in AXES if is_several(wanted.get(axis))]


def _whole_file(wanted: Wanted) -> Selection:
    return Selection(**{**wanted, **dict.fromkeys(AXES)})


def _indices(opened: OpenFiles, source: Any, wanted: Wanted, name: str) -> list[Any]:
    value = wanted.get(name)
    if not is_several(value):
        return [value]
    if value == "all":
        return [*range(count_along(opened, source, first_of(wanted), name))]
    assert value is not None
    if name == "channel":
        whole = replace(_whole_file(wanted), position=first_of(wanted).get("position"))
        movie, found = name_and_source(source, bool(wanted.get("join")))
        names = opened.channel_names(movie, found, whole)
        listed = split_names(value, names) if isinstance(value, str) else value
        value = [channel_number(movie, one, names) for one in listed]
    elif isinstance(value, str):
        value = [int(one) if one.strip().isdecimal() else one for one in value.split(",")]
    indices = [whole_number(name, one, 0) for one in value]
    if not indices or len({*indices}) < len(indices):
        raise SettingsError(f"Give {name} as a list of one or more, in which none is repeated.")
    return indices
