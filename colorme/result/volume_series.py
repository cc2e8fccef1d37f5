"""Volumes for several time points or channels of one position."""

from dataclasses import dataclass

import numpy as np

from ..formats import VOLUME_SERIES
from ..verdicts import FAILED
from .collection import Collection
from .series_folder import volume_names
from .timeline import Place
from .volume import Volume
from .volume_record import VolumeHeader


@dataclass(frozen=True, eq=False, repr=False)
class VolumeSeries(Collection[Volume]):
    """The volumes of one position: ``series[t, c]`` is a `Volume`, and it iterates over all.

    They have the same voxels. As in a `Series`, each also has the doubts that only the whole can
    raise. Iterating passes over the `failures`, and indexing one raises its error. In the
    `verdicts`, they are "failed".

    Attributes
    ----------
    shape : (int, int)
        How many time points and channels there are.
    channels : list of str
        Their names.
    frame_interval : float or None
        Seconds from one time point to the next, if the file says and they are even. See `times`.
    """

    shape: tuple[int, int]

    _FORMAT = VOLUME_SERIES
    _AXES = "time point", "channel"
    _VERDICT_OF_A_FAILURE = FAILED

    @property
    def z(self) -> np.ndarray:
        """Each layer's depth in nm."""
        first = self._timeline.first
        assert isinstance(first, VolumeHeader)
        return first.z

    def _index(self, place: Place) -> tuple[int, ...]:
        time, _, channel = place
        return time, channel

    def _folder_names(self) -> list[str]:
        times, channels = self.shape
        return volume_names(times, channels, None)
