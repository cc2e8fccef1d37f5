"""A warning with its weight, and the verdict that they add up to."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any


class Weight(IntEnum):
    MENDED = 0
    DOUBTFUL = 1
    RUINOUS = 2


@dataclass(frozen=True)
class Doubt:
    weight: Weight
    text: str


def verdict(doubts: list[Doubt]) -> dict[str, Any]:
    """For `estimates`: the verdict, its reasons with the gravest first, and what was mended."""
    worst = max((doubt.weight for doubt in doubts), default=Weight.MENDED)
    ranked = sorted(doubts, key=lambda doubt: -doubt.weight)
    return {
        "verdict": ("sound", "doubtful", "not to be used")[worst],
        "reasons": [doubt.text for doubt in ranked if doubt.weight],
        "mended": [doubt.text for doubt in ranked if not doubt.weight],
    }
