"""One press of Run: the call to make, and the command line that repeats it."""

import math
import os
import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import colorme

from .form import SettingsForm
from .geometry import last_shape, sliders_in, time_axis_of
from .layer_metadata import origin_of


@dataclass(frozen=True)
class Request:
    """`source` is a path, or the frames of a layer that no file stands behind.

    start : the index of the frames on each axis of the layer `movie`, but for its last two.
    """

    movie: Any
    time_axis: int
    start: list[int]
    source: Any
    options: dict[str, Any]
    typed: dict[str, Any]

    def run(self, progress: Callable[[str, int, int], None]) -> Any:
        """A result, a volume, or a series of either."""
        kind = colorme.kind_of_run(self.source, **self.options)
        options = {name: one for name, one in self.options.items() if name != "volume"}
        if kind == "result":
            return colorme.reconstruct(self.source, progress=progress, **options)
        if kind in ("time lapse", "series"):
            return colorme.reconstruct_all(self.source, progress=progress, **options)[0]
        series = colorme.reconstruct_volumes(self.source, progress=progress, **options)[0]
        return series[0, 0] if len(series) == 1 else series

    @property
    def command(self) -> str:
        words = ["colorme", "reconstruct", self.source if isinstance(self.source, str) else "MOVIE"]
        for name, value in self.options.items():
            flag = colorme.OPTIONS[name].flag
            if isinstance(value, bool):
                words.append(flag if value else flag.replace("--", "--no-"))
            else:
                words += [flag, as_text(name, value)]
        words += ["-o", "result", "--report"]
        return " ".join(map(_for_windows if os.name == "nt" else shlex.quote, words))


def _for_windows(word: str) -> str:
    """As the Command Prompt takes it. That reads & and ^ outside quotes, and %NAME% within too."""
    if re.fullmatch(r"[-\w.:/\\]+", word):
        return word
    pieces = word.split("%") if word.count("%") > 1 else [word]
    # Backslashes escape a quote that follows, unless they are doubled.
    escaped = (re.sub(r'(\\+)(?="|$)', r"\1\1", one).replace('"', '""') for one in pieces)
    return "^%".join(f'"{one}"' if one or not word else "" for one in escaped)


def request_for(movie: Any, viewer: Any, form: SettingsForm) -> Request:
    """Of the plane in view. A layer that was edited is taken as it is, not from its file."""
    options = form.options()
    origin = origin_of(movie)
    time_axis = time_axis_of(movie)
    start = sliders_in(movie, viewer)[:-2]
    if origin:
        source = origin["path"]
        options = origin["chosen"] | options
        if movie.ndim == 4 and "time_axis" not in options and not options.get("volume"):
            options["z"] = start[1]
    else:
        source = movie.data[0] if movie.multiscale else movie.data
        whole = [time_axis]
        if options.get("volume") and movie.ndim > 3:
            whole.append(max(n for n in range(len(start)) if n != time_axis))
            options["time_axis"] = int(time_axis > whole[1])
        if movie.ndim > 2 + len(whole):
            source = source[tuple(slice(None) if n in whole else at for n, at in enumerate(start))]
    if form.all_channels.isChecked():
        if not origin:
            raise colorme.SettingsError(
                "This layer was edited, so its file cannot stand in for it. Untick --channel, or "
                "open the file again."
            )
        options["channel"] = "all"
    if form.region.isChecked():
        options["roi"] = drawn_rectangle(movie, viewer)
    return Request(movie, time_axis, start, source, options, form.typed())


def drawn_rectangle(movie: Any, viewer: Any) -> tuple[tuple[int, int], ...]:
    """The rows and columns that the shape touches."""
    corners = last_shape(viewer, movie, lines=False)[1].round(6)
    spans = tuple(
        (max(0, math.floor(places.min())), min(int(size), math.ceil(places.max())))
        for places, size in zip(corners.T, movie.level_shapes[0][-2:], strict=True)
    )
    if any(start >= stop for start, stop in spans):
        raise colorme.SettingsError("The rectangle lies outside the movie. Draw it on the movie.")
    return spans


def as_text(name: str, value: Any) -> str:
    """As it is typed after its flag."""
    if not isinstance(value, tuple):
        return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
    if name == "roi":
        return ",".join(as_text("", span) for span in value)
    return ":".join("" if end is None else str(end) for end in value)
