"""Super-resolved images with real intensities from movies of blinking dyes, by COL0RME."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import (
    ColormeError,
    ColormeWarning,
    InputError,
    OutputError,
    ResourceError,
    SettingsError,
    SoftwareError,
    SolverError,
)

if TYPE_CHECKING:
    from . import metrics, simulate
    from .batch import reconstruct_files, time_lapse
    from .covariance import Covariance
    from .pipeline import Support, accumulate, find_support, fit_intensity, reconstruct, sofi
    from .read.movie import Movie, open_movie
    from .result import Result, load

__version__ = "0.1.0"
__all__ = [
    "ColormeError",
    "ColormeWarning",
    "Covariance",
    "InputError",
    "Movie",
    "OutputError",
    "ResourceError",
    "Result",
    "SettingsError",
    "SoftwareError",
    "SolverError",
    "Support",
    "accumulate",
    "find_support",
    "fit_intensity",
    "load",
    "metrics",
    "open_movie",
    "reconstruct",
    "reconstruct_files",
    "simulate",
    "sofi",
    "time_lapse",
]

# Imported on first use, so that `colorme --help` does not wait for Numba.
_HOMES = {
    "batch": ("reconstruct_files", "time_lapse"),
    "covariance": ("Covariance",),
    "pipeline": ("Support", "accumulate", "find_support", "fit_intensity", "reconstruct", "sofi"),
    "read.movie": ("Movie", "open_movie"),
    "result": ("Result", "load"),
}


def __getattr__(name: str) -> Any:
    if name in ("metrics", "simulate"):
        return import_module(f".{name}", __name__)
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *globals()})
