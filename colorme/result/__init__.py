"""Results and series: their folders, summaries, previews and reports."""

from .loading import load
from .result import Result
from .series import Series

__all__ = ["Result", "Series", "load"]
