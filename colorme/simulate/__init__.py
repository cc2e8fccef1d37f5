"""Movies of blinking emitters with a known truth.

Positions are (row, column) in camera pixels, and pixel i covers [i, i+1).
"""

from .filming import DYES, Simulation, movie, rasterize
from .shapes import cell, filaments, line_pair, mesh, mitochondria, points, rings, sheets

__all__ = [
    "DYES", "Simulation", "cell", "filaments", "line_pair", "mesh", "mitochondria", "movie",
    "points", "rasterize", "rings", "sheets",
]  # fmt: skip
