"""The one model of motion: a shift that is smooth over place and time."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from .drift import Drift
from .places import Box


class StoredFlow(TypedDict):
    travel: float
    speed: float
    lost: list[Box]
    movers: list[Box]
    corrected: bool


@dataclass(frozen=True)
class Flow:
    """The sample's own motion. Lengths are in pixels.

    shifts : (times, 2, cells, cells), of each place from where it lies on average.
    travel : how far its faster structures got, and `speed` how far in a frame.
    lost : the places where structures move, and could not be followed.
    movers : the places that were followed, if most structures stand still. Otherwise none.
    shown : the cells in which a structure is seen to move. Between them the shifts are a guess.
    """

    times: np.ndarray
    shifts: np.ndarray
    travel: float
    speed: float
    lost: list[Box]
    movers: list[Box]
    shown: np.ndarray

    def stored(self, corrected: bool) -> StoredFlow:
        return StoredFlow(
            travel=self.travel,
            speed=self.speed,
            lost=self.lost,
            movers=self.movers,
            corrected=corrected,
        )

    def at(self, time: float) -> np.ndarray:
        """It is linear between the `times`, and beyond them."""
        later = int(np.clip(np.searchsorted(self.times, time), 1, len(self.times) - 1))
        share = (time - self.times[later - 1]) / (self.times[later] - self.times[later - 1])
        return np.asarray((1 - share) * self.shifts[later - 1] + share * self.shifts[later])


@dataclass(frozen=True)
class Motion:
    """A frame shows at p + `at`(its number) what the picture has at p."""

    drift: Drift | None = None
    flow: Flow | None = None

    def __bool__(self) -> bool:
        return bool(self.drift or self.flow)

    def at(self, time: float) -> np.ndarray:
        """(2, cells, cells), or (2, 1, 1) if it is the same everywhere."""
        rigid = self.drift.at(time) if self.drift else np.zeros(2)
        return rigid[:, None, None] + (self.flow.at(time) if self.flow else 0)

    def seen(self, shape: tuple[int, ...], times: np.ndarray) -> Box:
        """The part of the picture whose structures lie in the frame at all these times."""
        outward = np.zeros((2, 2))
        for time in times:
            rigid = Motion(self.drift).at(time)
            down, across = np.where(self.flow.shown, self.at(time), rigid) if self.flow else rigid
            sides = [[-down[0].min(), down[-1].max()], [-across[:, 0].min(), across[:, -1].max()]]
            outward = np.maximum(outward, sides)
        (top, bottom), (left, right) = np.rint(outward).astype(int).tolist()
        if top + bottom >= shape[0] or left + right >= shape[1]:
            return [0, shape[0], 0, shape[1]]
        return [top, shape[0] - bottom, left, shape[1] - right]
