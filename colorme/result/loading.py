"""Opening whatever a run wrote."""

import os
from pathlib import Path
from typing import Any

from ..formats import COLLECTIONS, VOLUME_SERIES
from .collection import open_record
from .series import Series
from .series_folder import read_items
from .stored import format_in, read_manifest, whole_or_refused
from .volume_series import VolumeSeries


def load(folder: str | os.PathLike[str]) -> Any:
    """Open what any release of colorme has saved.

    Parameters
    ----------
    folder : str or path
        The one that holds ``result.json``, ``series.json``, ``time_lapse.json``, ``volume.json``
        or ``volumes.json``.

    Returns
    -------
    Result, Series, Volume or VolumeSeries
        A series for a time lapse or a hyperstack. It reads each result when that is asked for.

    Examples
    --------
    >>> import colorme
    >>> scene = colorme.simulate.movie(colorme.simulate.filaments(rng=0), frames=100, rng=0)
    >>> colorme.reconstruct(scene.movie, 100, 229).save("result")
    >>> colorme.load("result").fwhm
    229.0
    """
    folder = Path(folder)
    stored_as = format_in(folder)
    if stored_as not in COLLECTIONS:
        return open_record(folder)
    with whole_or_refused(folder):
        manifest = read_manifest(folder, COLLECTIONS)
        items = read_items(folder, manifest)
        folders = [item for item in items if isinstance(item, Path)]
        if not (folders and all(one.is_dir() for one in folders)):
            raise ValueError("a result's folder is missing")
        kind = VolumeSeries if stored_as == VOLUME_SERIES else Series
        return kind(
            tuple(manifest["shape"]), manifest["channels"], manifest["frame_interval"], [*items],
            manifest["timeline"],
        )  # fmt: skip
