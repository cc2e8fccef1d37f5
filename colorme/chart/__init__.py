"""A simulated test chart, filmed and reconstructed under a result's own conditions."""

from .chart import Chart
from .filming import film_chart

__all__ = ["Chart", "film_chart"]
