"""Which folder each movie of a batch gets, while other jobs may be choosing theirs."""

import hashlib
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ..storage import remove_abandoned, writing
from .output import Output


class FolderNames:
    """A movie's stem or, where stems clash, its name and a mark of its place.

    claims : a hidden folder, which tells other jobs the names that this one has taken.
    """

    def __init__(self, paths: Sequence[Path], output: Output, claims: Path) -> None:
        self._output = output
        self._claims = claims
        self._counts = Counter(_stem(path).casefold() for path in paths)
        remove_abandoned(output.folder)
        with writing(output.folder):
            claims.mkdir(parents=True)
            for path in paths:
                self._claim(path).touch()
        # Of two jobs that start at once, at least the later sees the other's claim.
        self._rivals: dict[str, set[str]] = {}
        for claim in output.folder.glob(".partial-*/*.claim"):
            stem, place = claim.stem.split("-")
            self._rivals.setdefault(stem, set()).add(place)

    def output_for(self, path: Path, files: Sequence[Path]) -> Output:
        """`files` are all that the movie is read from."""
        stem = _stem(path)
        marked = self._output.within(f"{path.absolute().parent.name}_{stem}_{_place(path)}")
        plain = self._output.within(stem)
        if not stem or marked.folder.exists() or self._counts[stem.casefold()] > 1:
            return marked
        if plain.folder.exists():
            return marked if plain.holds_another(files) else plain
        return marked if len(self._rivals[_digest(stem.casefold())]) > 1 else plain

    def _claim(self, path: Path) -> Path:
        return self._claims / f"{_digest(_stem(path).casefold())}-{_place(path)}.claim"


def _stem(path: Path) -> str:
    return Path(os.path.abspath(path)).stem.removesuffix(".ome").replace("*", "_").lstrip(".")


def _place(path: Path) -> str:
    return _digest(os.path.abspath(path))[:6]


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()
