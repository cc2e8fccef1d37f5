"""The record of what was read. It holds plain values, and is stored as it is."""

from typing import TypedDict


class Source(TypedDict, total=False):
    """Lengths are in nm and times in seconds. It is empty for frames that were added one by one."""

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
    channel_name: str | None
    note: str
    positions: list[str]
    choose: tuple[str, int]
