"""Opening whatever a run wrote."""

import os
from pathlib import Path
from typing import Any

from .folder import MANIFEST, read_folder
from .result import Result
from .series import read_series


def load(folder: str | os.PathLike[str]) -> Any:
    """The `Result` that a folder holds or, for a time lapse or a hyperstack, the `Series`."""
    folder = Path(folder)
    series = None if (folder / MANIFEST).exists() else read_series(folder)
    return series or Result(**read_folder(folder))
