"""Channels by their names."""

from collections.abc import Iterable, Sequence

from ..errors import SettingsError
from .stack import OutOfRangeError, flag_and_keyword


def channel_number(movie: str, wanted: int | str, names: Sequence[str | None]) -> int:
    """A number is a name too, such as 488, if there are not so many channels."""
    text = str(wanted).strip()
    matches = [n for n, name in enumerate(names) if name == text]
    matches = matches or [n for n, name in enumerate(names) if _same_name(name, text)]
    if text.isdecimal() and (int(text) < len(names) or len(matches) != 1):
        return int(text)
    if len(matches) == 1:
        return matches[0]
    if not matches and "," in text:
        raise SettingsError(f"channel={text!r} gives several results. Use reconstruct_all.")
    listed = ", ".join(f"{n}: {name}" for n, name in enumerate(names) if name)
    error = OutOfRangeError(
        f"{movie} has {len(matches) or 'no'} channel{'s' * bool(matches)} called {text!r}. "
        + (f"Its channels are {listed}. " if listed else "It does not name its channels. ")
        + f"Give a number from 0 with {flag_and_keyword('channel')}."
    )
    error.option = "channel"
    raise error


def split_names(text: str, names: Sequence[str | None]) -> list[str]:
    """At its commas, unless it is one channel's name."""
    return [text] if any(_same_name(name, text) for name in names) else text.split(",")


def match_by_name(every_movies_names: Iterable[Sequence[str | None]]) -> bool:
    """Whether the movies all have the same names, in any order. If not, numbers must serve."""
    kinds = {tuple(sorted(name or "" for name in names)) for names in every_movies_names}
    return len(kinds) == 1 and all(one and all(one) and len({*one}) == len(one) for one in kinds)


def _same_name(name: str | None, text: str) -> bool:
    return name is not None and name.strip().casefold() == text.strip().casefold()
