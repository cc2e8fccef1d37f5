"""Results and series: their folders, summaries, previews and reports."""

from .loading import load
from .result import Result
from .series import Series
from .volume import Volume
from .volume_series import VolumeSeries

__all__ = ["Result", "Series", "Volume", "VolumeSeries", "load"]
