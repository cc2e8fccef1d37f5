"""Paths as a shell would have passed them. Those of Windows leave patterns unexpanded."""

import os
from collections.abc import Iterable
from pathlib import Path

from natsort import natsorted, ns

from .folder import holds_frames, is_pattern, matches_of


def find_movies(paths: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """Expand patterns as a shell would, which those of Windows do not.

    Parameters
    ----------
    paths : iterable of str or path
        Files, folders or patterns.

    Returns
    -------
    list of pathlib.Path
        The matches, in natural order. A pattern of single frames is one movie, and stays as it is.
        So does one that matches nothing.
    """
    movies = []
    for path in map(Path, paths):
        pattern = path.expanduser()
        found = matches_of(pattern) if is_pattern(pattern) else []
        matches = natsorted(found, alg=ns.PATH | ns.IGNORECASE)
        movies += matches if matches and not holds_frames(matches) else [path]
    return movies
