"""The longest window in which a sample's motion can be followed."""

import math

import numpy as np

from ..covariance.sums import Sums
from ..errors import InputError
from ..motion import drift
from ..motion.flow import Flow, Motion
from ..motion.following import follow
from ..motion.places import within
from ..read.movie import Movie, first_frame, part
from ..read.stack import FEWEST_FRAMES
from ..steps.runs import means_of, middles, runs_of
from ..workers.pool import Workers

_MOST_TRAVEL = 5  # pixels. Beyond, neighbouring structures strain the field between them.
_MOST_TRIED = 4  # windows of each length
_SHORTER = 1.4  # times, at each try


def longest_window(movies: list[Movie], burst: range) -> int:
    """One that suits all these channels or planes, and all but fills the `burst`."""
    count = 1
    while (length := len(burst) // count) > FEWEST_FRAMES:
        starts = np.linspace(burst.start, burst.stop - length, min(count, _MOST_TRIED)).astype(int)
        windows = (part(movie, at, at + length) for movie in movies for at in starts.tolist())
        flows = filter(None, map(_flow_of, windows))
        if (
            flow := next((one for one in flows if one.lost or one.travel > _MOST_TRAVEL), None)
        ) is None:
            return length
        count = math.ceil(count * max(_SHORTER, flow.travel / _MOST_TRAVEL))
    return FEWEST_FRAMES


def _flow_of(window: Movie) -> Flow | None:
    """Without the stage's drift, which sets no limit."""
    runs = runs_of(first_frame(window) + np.arange(len(window)))
    try:
        means = np.stack([*means_of(window, runs, Sums(1, False), Workers())])
    except InputError:  # That window will say why.
        return None
    if not np.isfinite(means).all():
        return None
    usable = np.ptp(means, axis=0) > 0
    path = drift.between([*map(drift.thumbnail, means)])
    if path and path.is_worth_correcting:
        steps = np.arange(len(runs))
        means = np.stack([*map(drift.move_back, means, path.at(steps).T)])
        usable &= within([Motion(path).seen(usable.shape, steps)], usable.shape)
    return follow((means - means.mean()).astype(np.float32), middles(runs), usable)
