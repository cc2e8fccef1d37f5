"""Which pages of a ScanImage file are which plane and channel.

Channels take turns fastest. A volume then holds each plane's frames in turn, and perhaps some
frames in which the focus flies back.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import tifffile

from .stack import Calibration, Stamp
from .units import finite, nanometres, positive


@dataclass(frozen=True)
class Scan:
    """`repeats` counts a plane's frames in one volume, and `skipped` those of earlier files."""

    channels: int
    planes: int
    repeats: int
    flyback: int
    skipped: int
    calibration: Calibration
    stage: tuple[float | None, float | None]

    def stamp_of(self, page: tifffile.TiffPage | tifffile.TiffFrame) -> Stamp:
        found = None
        with suppress(ValueError):  # Beyond 2 GB, a page of an old file has no tags.
            found = re.search(r"frameTimestamps_sec *= *(\S+)", page.aspage().description)
        return Stamp.of(finite(found[1]) if found else None, *self.stage)

    def pages(self, count: int, cut: bool) -> np.ndarray:
        """(T, Z, C) numbers of pages, of which the file has `count`. Higher ones are missing."""
        frames = np.arange(-(-(count + cut) // self.channels))
        plane = (
            (frames + self.skipped) % (self.planes * self.repeats + self.flyback) // self.repeats
        )
        each = [frames[plane == z] for z in range(self.planes)]
        lengths = [*map(len, each)]
        # A last volume that was stopped is left out, if it gives each plane only one frame.
        length = min(lengths) if self.repeats == 1 and not cut and min(lengths) else max(lengths)
        table = np.full((length, self.planes), len(frames))
        for z, own in enumerate(each):
            table[: len(own), z] = own[:length]
        return table[..., None] * self.channels + np.arange(self.channels)


def beyond_two_gigabytes(tif: tifffile.TiffFile, pages: list[Any]) -> tuple[list[Any], bool] | None:
    """All the pages of so large a classic TIFF, and whether it is cut off. None for any other.

    Its links go no further, so tifffile spaces the pages evenly. It leaves out one that ends
    exactly where the file does.
    """
    size = tif.filehandle.size
    if tif.is_bigtiff or size < 2**31 or len(pages) < 3:
        return None
    second, third, last = (pages[n].dataoffsets[0] for n in (1, 2, -1))
    step = third - second
    if last != second + (len(pages) - 2) * step:
        return None
    more, left = divmod(size - last - pages[0].nbytes, step)
    first = tif.pages.first
    for start in range(last + step, last + (more + 1) * step, step):
        strips = tuple(start + at - first.dataoffsets[0] for at in first.dataoffsets)
        frame = tifffile.TiffFrame(
            tif, len(pages), keyframe=first, dataoffsets=strips, databytecounts=first.databytecounts
        )
        pages.append(frame)
    return pages, more < 0 or left > step - first.nbytes


def scan_of(tif: tifffile.TiffFile) -> Scan | None:
    """None for another program's TIFF."""
    text = f"{tif.pages.first.software}\n{tif.pages.first.description}"
    if tif.is_imagej or not re.search(r"^(state\.|SI\.|scanimage\.SI)", text, re.MULTILINE):
        return None
    settings = re.findall(r"([\w.]+) *= *([^\r\n]*)", text)

    def stated(*names: str) -> str:
        """The first that this version has."""
        found = (v for name in names for key, v in settings if f".{key}".endswith(f".{name}"))
        return next(found, "").strip()

    def number(*names: str) -> float:
        return positive(stated(*names)) or 0

    def is_on(*names: str) -> bool:
        return stated(*names) in ("true", "1")

    saved = re.findall(r"\d+", stated("channelSave", "channelsSave"))
    averaged = number("logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave") or 1
    fast = is_on("hFastZ.enable", "fastZEnable")
    planes = number(
        "hStackManager.actualNumSlices", "hStackManager.slicesPerAcq", "hStackManager.numSlices",
        "stackNumSlices", "acq.numberOfZSlices",
    )  # fmt: skip
    repeats = number("framesPerSlice", "acqNumFrames", "acq.numberOfFrames") / averaged
    flyback = 0.0
    if fast and not stated("hStackManager.enable"):  # Before 2020, a fast stack had no repeats.
        repeats = 1
    if volume := number("hStackManager.numFramesPerVolumeWithFlyback"):
        flyback = (volume - number("hStackManager.numFramesPerVolume")) / averaged
    elif fast and is_on("hFastZ.discardFlybackFrames", "fastZDiscardFlybackFrames"):
        flyback = number("hFastZ.numDiscardFlybackFrames", "fastZNumDiscardFrames")
    if stated("hStackManager.enable") in ("false", "0") or planes < 2 or not (fast or repeats):
        planes = 1
        repeats = 1
        flyback = 0
    rate = number("scanFrameRate", "acq.frameRate")
    period = averaged * (number("scanFramePeriod") or (rate and 1 / rate))
    if repeats <= 1 and planes > 1:
        period *= (planes + flyback) * fast
    step = stated("actualStackZStepSize", "stackZStepSize", "acq.zStepSize").lstrip("-")
    return Scan(
        int(number("numberOfChannelsSave") or len(saved) or 1),
        int(planes),
        max(int(repeats), 1),
        math.ceil(flyback),
        max(int((number("frameNumberAcquisition", "frameNumbers") - 1) // averaged), 0),
        Calibration(frame_interval=positive(f"{period:.6g}"), z_step=nanometres(step, "um")),
        (finite(stated("motor.absXPosition")), finite(stated("motor.absYPosition"))),
    )
