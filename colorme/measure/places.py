"""Points in a result's field."""

from typing import Any

import numpy as np

from ..errors import SettingsError


def as_points(name: str, points: Any, fewest: int) -> np.ndarray:
    """(N, 2) of x and y."""
    try:
        array = np.array(points, float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if (
        array.ndim != 2
        or array.shape[1] != 2
        or len(array) < fewest
        or not np.isfinite(array).all()
    ):
        raise SettingsError(
            f"Give {name} as {fewest} or more points (x, y), in nm from the corner."
        )
    return array
