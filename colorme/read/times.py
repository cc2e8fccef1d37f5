"""The interval that a camera kept, which need not be the one that it was asked for."""

from collections.abc import Callable, Sequence

import numpy as np

from .units import positive

_SAMPLES = 200
_PAUSE = 3  # times the usual interval


def true_interval(time_of: Callable[[int], float | None], count: int) -> float | None:
    """From the seconds at which some of `count` frames were taken. Pauses do not count."""
    numbers = np.unique(np.linspace(0, max(count - 1, 0), _SAMPLES).astype(int))[:count]
    steps = np.diff(np.array([time_of(int(n)) for n in numbers], float)) / np.diff(numbers)
    if not (steps > 0).any():
        return None
    # Coarse clocks give some steps of zero, which the mean needs.
    usual = steps[(steps >= 0) & (steps < _PAUSE * np.median(steps[steps > 0]))]
    return positive(f"{usual.mean():.6g}")


def interval_of(times: Sequence[float] | np.ndarray) -> float | None:
    return true_interval(lambda n: times[n], len(times))
