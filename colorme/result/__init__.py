"""The result, its folder, its summary, its preview and its report."""

from .result import Result, load

__all__ = ["Result", "load"]
