"""Opening whatever a run wrote."""

import os
from pathlib import Path
from typing import Any

from ..storage import locate
from . import volume_folder, volume_series_folder
from .result import Result
from .series import read_series
from .stored import MANIFEST, read_folder
from .volume import Volume
from .volume_series import read_volume_series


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
    if os.path.isfile(locate(folder, volume_folder.MANIFEST)):
        return Volume(**volume_folder.read_volume(folder))
    if os.path.isfile(locate(folder, volume_series_folder.MANIFEST)):
        return read_volume_series(folder)
    series = None if (folder / MANIFEST).exists() else read_series(folder)
    return series or Result(**read_folder(folder))
