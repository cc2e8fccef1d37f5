"""When a movie's frames were taken: their true interval, and the pauses between bursts."""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise

import numpy as np

from .stack import FEWEST_FRAMES
from .units import positive

_SAMPLES = 200  # Some formats take a millisecond for each frame's time.
_SHORTEST_PAUSE = 0.25  # seconds. Drivers stamp frames as they hand them over, several at once.
_TICKS = 3  # of a coarse clock, in the shortest pause


class Clock:
    """`time_of` gives the seconds at which each of `count` frames was taken, or None.

    interval : the mean seconds from frame to frame, without the pauses. None if it is unknown.
    pauses : the first frame after each. Those that are given are known from the file's layout.
    """

    def __init__(
        self, time_of: Callable[[int], float | None], count: int, pauses: Iterable[int] = ()
    ) -> None:
        self._time_of = cache(time_of)
        given = {*pauses}
        spread = np.linspace(0, count - 1, min(count, _SAMPLES)).astype(int).tolist()
        asked = {*spread, *(n + 1 for n in spread[::4]), *given, *(n - 1 for n in given)}
        self._known = self._rising(sorted(asked - {count}))
        self.pauses = sorted(given | self._find_pauses())
        self._numbers = sorted(self._known)
        self.interval = self._mean_step()

    @property
    def runs(self) -> bool:
        """Whether any time passes by it."""
        return len({*self._known.values()}) > 1

    def seconds(self, frame: int) -> float | None:
        """A frame whose own time is lost or out of order gets it from those before."""
        if frame in self._known:
            return self._known[frame]
        after = bisect_left(self._numbers, frame)
        if after == 0:
            return None
        before = self._numbers[after - 1]
        latest = self._known[self._numbers[after]] if after < len(self._numbers) else np.inf
        time = self._time_of(frame)
        if time is not None and self._known[before] <= time <= latest:
            return time
        return self.interval and self._known[before] + (frame - before) * self.interval

    def _rising(self, frames: list[int]) -> dict[int, float]:
        """Their times, but for those of a clock that has overflowed or been reset."""
        known: dict[int, float] = {}
        latest = -np.inf
        for frame in frames:
            if (time := self._time_of(frame)) is not None and latest <= time < np.inf:
                known[frame] = time
                latest = time
        return known

    def _find_pauses(self) -> set[int]:
        """By bisection. A pause is a gap in which the shortest movie could have been filmed."""
        known = self._known
        spans = list(pairwise(known))
        steps = [known[last] - known[first] for first, last in spans if last == first + 1]
        if not steps or not self.runs:
            return set()
        usual = float(np.median(steps))
        tick = np.diff(np.unique([*known.values()])).min()
        least = max(FEWEST_FRAMES * usual, _TICKS * tick, _SHORTEST_PAUSE)
        found = set()
        while spans:
            first, last = spans.pop()
            if known[last] - known[first] - (last - first - 1) * usual <= least:
                continue
            if last == first + 1:
                found.add(last)
                continue
            middle = (first + last) // 2
            if (time := self._time_of(middle)) is not None and known[first] <= time <= known[last]:
                known[middle] = time
                spans += [(first, middle), (middle, last)]
        return found

    def _mean_step(self) -> float | None:
        pauses = {*self.pauses}
        spans = [span for span in pairwise(self._numbers) if span[1] not in pauses]
        elapsed = sum(self._known[last] - self._known[first] for first, last in spans)
        steps = sum(last - first for first, last in spans)
        return positive(f"{elapsed / steps:.6g}") if steps else None


def bursts_of(frames: range, pauses: Iterable[int]) -> list[range]:
    """The runs of these `frames` between pauses, as places among them.

    Runs that are all too short to be movies are merely uneven times, and so are one run.
    """
    edges = sorted({0, len(frames), *(bisect_left(frames, pause) for pause in pauses)})
    bursts = [range(start, stop) for start, stop in pairwise(edges)]
    return bursts if max(map(len, bursts), default=0) >= FEWEST_FRAMES else [range(len(frames))]
