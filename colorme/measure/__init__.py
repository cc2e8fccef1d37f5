"""Widths, distances and intensities, read from a result's own pixels."""

from .peaks import Peak
from .profiles import Profile, profile
from .regions import RegionIntensity, region_intensity

__all__ = ["Peak", "Profile", "RegionIntensity", "profile", "region_intensity"]
