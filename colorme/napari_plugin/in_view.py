"""Which results the viewer shows, and which of their windows and planes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import napari

import colorme

from .geometry import covers, sliders_in
from .layer_metadata import Picture, picture_of


@dataclass(frozen=True)
class Shown:
    """What the layer called `name` shows of its `picture`."""

    name: str
    picture: Picture
    window: int
    plane: int

    @property
    def failure(self) -> str | None:
        return self.picture.run.series.failures.get((self.window, self.plane, self.picture.channel))

    @cached_property
    def result(self) -> "colorme.Result | None":
        place = self.window, self.plane, self.picture.channel
        return None if self.failure else self.picture.run.at(*place)

    @property
    def verdict(self) -> str:
        return str(self.picture.run.series.verdicts[self.window, self.plane, self.picture.channel])


def place_in_view(layer: Any, viewer: Any) -> tuple[int, int]:
    """The window and the plane of a result's layer."""
    picture = picture_of(layer)
    index = sliders_in(layer, viewer)
    assert picture is not None
    if picture.images is not None:
        return divmod(int(picture.images[tuple(index[:-2])]), picture.run.shape[1])
    window, plane = (0 if n is None else index[n] for n in (picture.time_axis, picture.plane_axis))
    return window, plane


def shown_beside(selected: Any, viewer: Any) -> list[Shown]:
    """The `selected` result's layer, then one for each other channel or run that can be seen."""
    visible = [one for one in viewer.layers if one.visible and isinstance(one, napari.layers.Image)]
    seen = [
        layer
        for n, layer in enumerate(visible)
        if viewer.grid.enabled or not any(covers(above, layer) for above in visible[n + 1 :])
    ]
    found: dict[tuple[Any, int], Shown] = {}
    for layer in [selected, *seen]:
        if (picture := picture_of(layer)) and (picture.run, picture.channel) not in found:
            place = place_in_view(layer, viewer)
            found[picture.run, picture.channel] = Shown(layer.name, picture, *place)
    return [*found.values()]
