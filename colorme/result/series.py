"""Results for several windows, planes or channels of one position."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import SettingsError
from ..formats import SERIES
from ..read.source import Source
from ..verdicts import UNUSABLE
from .collection import Collection
from .result import Result
from .series_folder import window_name
from .timeline import Place


@dataclass(frozen=True, eq=False, repr=False)
class Series(Collection[Result]):
    """The results of one position: ``series[t, z, c]`` is a `Result`, and it iterates over all.

    A result that is taken from it also has the doubts that only the whole series can raise, such as
    a slow drift. Iterating passes over the `failures`, and indexing one raises its error.
    In the `verdicts`, they are not to be used.

    Attributes
    ----------
    shape : (int, int, int)
        How many windows, planes and channels there are.
    channels : list of str
        Their names.
    frame_interval : float or None
        Seconds from one window to the next, if the file says and they are even. See `times`.
    """

    shape: tuple[int, int, int]

    _FORMAT = SERIES
    _AXES = "window", "plane", "channel"
    _VERDICT_OF_A_FAILURE = UNUSABLE

    @classmethod
    def of(cls, results: "Result | Series | Sequence[Result]") -> "Series":
        """Treat one result and a series alike.

        Parameters
        ----------
        results : Result, Series or list of Result
            What `load` gives, for one. A list holds the channels of one field.

        Returns
        -------
        Series
            The series itself, or one of shape (1, 1, C) that holds the results.
        """
        if isinstance(results, Series):
            return results
        if isinstance(results, Result):
            return cls((1, 1, 1), [results.source.get("channel_name") or ""], None, [results])
        channels = [*results] if isinstance(results, Sequence) else []
        grids = {
            (one.intensity.shape, one.fine_pixel_size) if isinstance(one, Result) else None
            for one in channels
        }
        if len(grids) != 1 or None in grids:
            raise SettingsError("Give a Result, a Series, or a list of results on the same pixels.")
        names = [one.source.get("channel_name") or f"channel {n}" for n, one in enumerate(channels)]
        return cls((1, 1, len(channels)), names, None, [*channels])

    def _folder_names(self) -> list[str]:
        windows = [window_name(start) for start, _ in self.frames]
        return [f"z{z}_c{c}/{windows[t]}" for t, z, c in self._timeline.places]


def source_of(series: Series, place: Place) -> Source:
    """What was read for a place, even one that failed."""
    return series._timeline.source(place)
