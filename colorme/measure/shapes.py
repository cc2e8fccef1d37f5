"""Lines and regions in a result's field."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SettingsError

Kind = Literal["line", "rectangle", "ellipse", "polygon"]
_POINT_COUNTS = {"line": (2,), "rectangle": (2, 4), "ellipse": (2, 4)}
_ELLIPSE_CORNERS = 128


@dataclass(frozen=True, eq=False)
class Shape:
    """A line or a region to measure, as `measure_all` takes it and `read_shapes` gives it.

    Attributes
    ----------
    name : str
        What the table calls it.
    kind : {'line', 'rectangle', 'ellipse', 'polygon'}
        All but the first are regions.
    points : array_like, shape (N, 2)
        (x, y) in nm from the picture's top left corner: a line's ends, a polygon's corners, or two
        opposite corners of a box. A box that is turned has all four, in order.
    thickness : float or None
        Over which a line averages, in nm, if it has its own.
    """

    name: str
    kind: Kind
    points: ArrayLike
    thickness: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in (*_POINT_COUNTS, "polygon"):
            raise SettingsError(
                f"A shape is a line, a rectangle, an ellipse or a polygon, not a {self.kind}."
            )
        points = as_points(f"the shape {self.name}", self.points, 2 + (self.kind == "polygon"))
        counts = _POINT_COUNTS.get(self.kind, (len(points),))
        if len(points) not in counts:
            allowed = " or ".join(map(str, counts))
            raise SettingsError(f"Give the {self.kind} {self.name} as {allowed} points (x, y).")
        object.__setattr__(self, "points", points)

    @property
    def outline(self) -> np.ndarray:
        """(N, 2): a region's corners in order, or a line's ends."""
        if self.kind != "ellipse":
            return corners_of(self)
        centre, radii = axes_of(self)
        turns = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS, endpoint=False)
        return centre + np.column_stack([np.cos(turns), np.sin(turns)]) @ radii


def corners_of(shape: Shape) -> np.ndarray:
    """Its points, with all four of a box."""
    points = np.asarray(shape.points)
    if shape.kind in ("rectangle", "ellipse") and len(points) == 2:
        (left, top), (right, bottom) = points
        return np.array([(left, top), (right, top), (right, bottom), (left, bottom)])
    return points


def axes_of(ellipse: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Its centre, and its two radii as rows."""
    corners = corners_of(ellipse)
    return corners.mean(axis=0), (corners[[1, 3]] - corners[0]) / 2


def shape_in_words(kind: str, points: np.ndarray) -> str:
    """A name for one that has none: its ends, or the corners of its box."""
    ends = points if kind == "line" else (points.min(axis=0), points.max(axis=0))
    start, end = (f"({x:.0f} {y:.0f})" for x, y in ends)
    return f"{kind} from {start} to {end} nm"


def passed_over(name: str, why: str) -> str:
    return f"{name} was passed over: {why}."


def as_points(name: str, points: Any, fewest: int) -> np.ndarray:
    """(N, 2) of x and y."""
    try:
        array = np.array(points, float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if (
        array.ndim != 2
        or array.shape[1] != 2
        or len(array) < fewest
        or not np.isfinite(array).all()
    ):
        raise SettingsError(
            f"Give {name} as {fewest} or more points (x, y), in nm from the corner."
        )
    return array
