"""Widths, distances and intensities, read from a result's own pixels."""

from .peaks import Peak
from .profiles import Profile, profile
from .regions import RegionIntensity, region_intensity
from .shape_files import read_shapes
from .shapes import Shape
from .table import Measurements, measure_all

__all__ = [
    "Measurements", "Peak", "Profile", "RegionIntensity", "Shape", "measure_all", "profile",
    "read_shapes", "region_intensity",
]  # fmt: skip
