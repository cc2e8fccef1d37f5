"""Files in the order of the numbers in their names."""

import re
from collections.abc import Iterable
from pathlib import Path

from natsort import natsorted, ns

_DOTTED = re.compile(r"(?<=\d)\.(\d+)")


def in_order(paths: Iterable[Path]) -> list[Path]:
    names = comparable_names(paths)
    return natsorted(names, key=names.__getitem__, alg=ns.IGNORECASE)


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
