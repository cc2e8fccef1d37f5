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
from .estimates import Estimates
from .options import OPTIONS, PRESETS, Option
from .verdicts import VERDICTS

if TYPE_CHECKING:
    from . import metrics, operators, simulate
    from .chart import Chart, film_chart
    from .covariance import Covariance
    from .measure import (
        Measurements,
        Peak,
        Profile,
        RegionIntensity,
        Shape,
        measure_all,
        profile,
        read_shapes,
        region_intensity,
    )
    from .read.inspection import survey
    from .read.movie import Movie, open_movie
    from .read.patterns import find_movies
    from .result import Result, Series, Volume, VolumeSeries, load
    from .result.figure import save_figure
    from .run.api import Support, accumulate, find_support, fit_intensity, reconstruct, sofi
    from .run.batch import reconstruct_files
    from .run.experiment import reconstruct_all
    from .run.kinds import kind_of_run
    from .run.outcome import Outcome
    from .run.time_lapse import time_lapse
    from .run.volumes import reconstruct_volume, reconstruct_volumes
    from .samples import write_samples

__version__ = "0.21.0"
__all__ = [
    "OPTIONS", "PRESETS", "ColormeError", "ColormeWarning", "Covariance", "InputError", "Movie",
    "Option", "Outcome", "OutputError", "ResourceError", "Result", "SettingsError", "SoftwareError",
    "SolverError", "Support", "accumulate", "find_movies", "find_support", "fit_intensity", "load",
    "metrics", "open_movie", "reconstruct", "reconstruct_files", "simulate", "sofi", "survey",
    "time_lapse", "reconstruct_all", "Series", "Peak", "Profile", "RegionIntensity", "profile",
    "region_intensity", "save_figure", "Chart", "film_chart", "Estimates", "VERDICTS", "operators",
    "write_samples", "Measurements", "Shape", "measure_all", "read_shapes", "Volume",
    "VolumeSeries", "reconstruct_volume", "reconstruct_volumes", "kind_of_run",
]  # fmt: skip

# Imported on first use, so that `colorme --help` does not wait for Numba.
_MODULES = {
    "chart": ("Chart", "film_chart"),
    "covariance": ("Covariance",),
    "measure": (
        "Peak",
        "Profile",
        "RegionIntensity",
        "profile",
        "region_intensity",
        "Measurements",
        "Shape",
        "measure_all",
        "read_shapes",
    ),
    "result.figure": ("save_figure",),
    "read.inspection": ("survey",),
    "read.movie": ("Movie", "open_movie"),
    "read.patterns": ("find_movies",),
    "result": ("Result", "Series", "Volume", "VolumeSeries", "load"),
    "run.api": ("Support", "accumulate", "find_support", "fit_intensity", "reconstruct", "sofi"),
    "run.batch": ("reconstruct_files",),
    "run.experiment": ("reconstruct_all",),
    "run.kinds": ("kind_of_run",),
    "run.outcome": ("Outcome",),
    "run.time_lapse": ("time_lapse",),
    "run.volumes": ("reconstruct_volume", "reconstruct_volumes"),
    "samples": ("write_samples",),
}


def _find(name: str) -> Any:
    if name in ("metrics", "operators", "simulate"):
        return import_module(f".{name}", __name__)
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # A checker that saw this would accept any name.
    __getattr__ = _find


def __dir__() -> list[str]:
    return sorted({*__all__, *globals()})
