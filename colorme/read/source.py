"""The record of what was read. It holds plain values, and is stored as it is."""

from typing import TypedDict

UNNAMED = "?"  # the letter of an axis that the file does not name


class Source(TypedDict, total=False):
    """Lengths are in nm and times in seconds. It is empty for frames added one by one.

    axes, time_axis : LETTER=SIZE for each axis, with spaces between. The functions below decode it.
    times : of the first and the last frame, from the file's first frame.
    bursts : the start and stop of each run of frames between pauses, if there are several.
    burst_length : where each time point is a burst that lies on another axis, its frames.
    stage : (x, y) in µm.
    focus : the stage's z in µm.
    refractive_index : the immersion medium's.
    split, mirrored : the image splitter's layout, and how this channel was flipped, if at all.
    """

    name: str | None
    format: str
    axes: str
    dtype: str
    pixel_size: list[float | None]
    calibrated_by: str | None
    frame_interval: float | None
    na: float | None
    wavelength: float | list[float | None] | None
    time_axis: str
    frames: list[int]
    roi: list[list[int]]
    frame_size: list[int]
    channel: int | None
    z: int | None
    position: int | None
    variable: str | None
    frame_step: int
    z_step: float | None
    focus: float | None
    refractive_index: float | None
    channel_name: str | None
    channel_names: list[str | None]
    path: str | None
    date: str | None
    times: list[float] | None
    bursts: list[list[int]]
    burst_length: int | None
    stage: list[float] | None
    split: str
    mirrored: str
    note: str
    positions: list[str]
    choose: tuple[str, int]


def axis_sizes(source: Source) -> list[int]:
    return [size for _, size in _decoded(source.get("axes", ""))]


def axis_size(source: Source, letter: str) -> int:
    return dict(_decoded(source.get("axes", ""))).get(letter, 1)


def start_time(source: Source) -> float | None:
    """That of the first frame. Before 0.11 only the interval was kept."""
    if "times" in source:
        return source["times"][0] if source["times"] else None
    interval = source.get("frame_interval")
    return source["frames"][0] * interval if interval else None


def duration(source: Source) -> float | None:
    """The seconds that the frames cover, with any pauses."""
    start, stop = source.get("frames", (0, 0))
    step = source.get("frame_step", 1)
    interval = (source.get("frame_interval") or 0) * step
    if interval and (times := source.get("times")):
        return float(f"{times[1] - times[0] + interval:.7g}")
    return interval * len(range(start, stop, step)) or None


def time_axis_letter(source: Source) -> str:
    """That of the axis that was taken for time."""
    return next((letter for letter, _ in _decoded(source.get("time_axis", ""))), "T")


def axes_in_words(axes: str) -> str:
    named = (("unnamed" if letter == UNNAMED else letter, size) for letter, size in _decoded(axes))
    return " ".join(f"{name}={size}" for name, size in named)


def _decoded(axes: str) -> list[tuple[str, int]]:
    pairs = (axis.split("=") for axis in axes.split())
    return [(letter, int(size)) for letter, size in pairs]
