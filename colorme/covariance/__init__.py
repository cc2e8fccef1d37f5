"""Frames to statistics: screening, trends, drift, and the running sums."""

from .covariance import DEFAULT_MAX_LAG, Covariance, covariance_of, sums_of

__all__ = ["DEFAULT_MAX_LAG", "Covariance", "covariance_of", "sums_of"]
