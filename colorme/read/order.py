"""Files in the order of the numbers in their names."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from natsort import natsorted, ns

_DOTTED = re.compile(r"(?<=\d)\.(\d+)")
_NUMBER = re.compile(r"(_?)([-−+]?)(\d+)")
_ROUNDING = 0.1  # of a step, as in 0, 133, 267


def in_order(paths: Iterable[Path]) -> list[Path]:
    names = comparable_names(paths)
    columns = _numbers(names.values())
    if any(min(column) < min(max(column), 0) for column in columns):
        return [path for *_, path in sorted(zip(*columns, names, strict=True))]
    return natsorted(names, key=names.__getitem__, alg=ns.IGNORECASE)


def gaps_in(paths: Sequence[Path]) -> str:
    """In words, where files are missing among these ordered ones. It is empty if none is.

    One number that counts evenly is enough, since another may be a clock's.
    """
    columns = _numbers(comparable_names(paths).values())
    rising = (one for one in columns if all(a < b for a, b in pairwise(one)))
    gaps = min(map(gaps_among, rising), key=len, default=[])
    if not gaps:
        return ""
    more = f", and in {len(gaps) - 1:,} more place{'s' * (len(gaps) > 2)}" * (len(gaps) > 1)
    return f"between {paths[gaps[0]].name} and {paths[gaps[0] + 1].name}{more}"


def gaps_among(numbers: Sequence[int]) -> list[int]:
    """The places after which rising numbers skip whole steps. A clock's do not, but by chance."""
    steps = np.array([b - a for a, b in pairwise(numbers)], float)
    steps /= steps.min(initial=np.inf)
    skips = np.rint(steps) > 1
    is_counter = (abs(steps - np.rint(steps)) <= _ROUNDING * steps**0.5).all()
    return np.flatnonzero(skips & is_counter).tolist()


def _numbers(names: Iterable[str]) -> list[list[int]]:
    """Each name's first number, each one's second, and so on. None, unless all have as many.

    A hyphen that all have only parts the name, as in z-1, unless something else does, as in z_-1.
    """
    found = [_NUMBER.findall(name) for name in names]
    if len({*map(len, found)}) != 1:
        return []
    columns = []
    for column in zip(*found, strict=True):
        is_signed = len({sign for _, sign, _ in column}) > 1 or all(bar for bar, _, _ in column)
        signs = [-1 if is_signed and sign in ("-", "−") else 1 for _, sign, _ in column]
        columns.append([sign * int(one[2]) for sign, one in zip(signs, column, strict=True)])
    return columns


def comparable_names(paths: Iterable[Path]) -> dict[Path, str]:
    """Without their suffixes, and with whole numbers alone.

    What follows the dot in 0.05 and 0.1 is a fraction. In 2.9 and 2.10 it is a counter, since
    fractions of uneven length are not written with a last zero.
    """
    stems = {path: str(path.with_suffix("")) for path in paths}
    columns: dict[int, set[str]] = {}
    for stem in stems.values():
        for n, digits in enumerate(_DOTTED.findall(stem)):
            columns.setdefault(n, set()).add(digits)
    counted = any(
        len(set(map(len, column))) > 1 and any(one[1:].endswith("0") for one in column)
        for column in columns.values()
    )
    if counted or not columns:
        return stems
    width = max(len(digits) for column in columns.values() for digits in column)

    def scaled(found: re.Match[str]) -> str:
        return found[1] + (found[2] or "").ljust(width, "0")

    return {path: re.sub(r"(\d+)(?:\.(\d+))?", scaled, stem) for path, stem in stems.items()}
