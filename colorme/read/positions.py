"""The images of one file, where they may differ in size and some may be snapshots."""

from collections.abc import Sequence

from .stack import FEWEST_FRAMES, AmbiguityError, Position, pick

_LISTED = 8


def position_of(name: str | None, axes: str, shape: Sequence[int]) -> Position:
    sizes = [(axis, size) for axis, size in zip(axes, shape, strict=True) if size > 1]
    label = " ".join([name or "", *(f"{axis}={size}" for axis, size in sizes)]).strip()
    longest = max((size for axis, size in sizes if axis not in "YXS"), default=1)
    return Position(label, longest >= FEWEST_FRAMES and {"Y", "X"} <= dict(sizes).keys())


def pick_position(name: str, wanted: int | None, positions: Sequence[Position]) -> int:
    """A movie among snapshots is taken unasked."""
    movies = [n for n, one in enumerate(positions) if one.is_movie]
    if wanted is None and len(movies) == 1:
        return movies[0]
    try:
        return pick(name, "position", wanted, len(positions))
    except AmbiguityError as error:
        listed = "; ".join(f"{n}: {one.label}" for n, one in enumerate(positions[:_LISTED]))
        raise AmbiguityError(
            f"{error} They are {listed}{'; …' if len(positions) > _LISTED else '.'}",
            error.choice,
        ) from None
