"""Pictures of a volume: its projection, coloured by depth, and its views from two sides."""

import math
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..spooling import each_image
from .preview import binned, colour_table, scale_bar
from .volume_record import VolumeRecord

_PANEL = 640  # pixels, about; large frames get up to twice that
_GAP = 8
_TITLE = 24
DEPTH_COLOURS = (
    (70, 70, 255),
    (0, 200, 255),
    (40, 255, 90),
    (255, 235, 0),
    (255, 130, 0),
    (255, 40, 60),
)


@dataclass(frozen=True)
class Views:
    """RGB pictures. The `side` and the `front` show each line of sight's brightest voxel."""

    top: np.ndarray
    side: np.ndarray
    front: np.ndarray


def views_of(volume: VolumeRecord) -> Views:
    binning = math.ceil(max(volume.intensity.shape[1:]) / (2 * _PANEL))
    layers = np.stack([binned(layer, binning) for layer in each_image(volume.intensity)])
    colours = colour_table(DEPTH_COLOURS)[np.linspace(0, 255, len(layers)).astype(int)]
    colours = colours.astype(np.float32)
    total = layers.sum(axis=0)
    hues = np.tensordot(layers, colours, (0, 0)) / np.maximum(total, 1e-30)[..., None]
    return Views(
        _painted(hues, total),
        _painted(colours, layers.max(axis=2).T),
        _painted(colours[:, None], layers.max(axis=1)),
    )


def sheet_of(volume: VolumeRecord) -> Image.Image:
    """The three views at one scale, with their keys."""
    views = views_of(volume)
    zoom = max(1, round(_PANEL / max(views.top.shape[:2])))
    height, width = (zoom * side for side in views.top.shape[:2])
    pitch = volume.pixel_size * volume.mean.shape[2] / width
    deep = max(round(len(volume.z) * volume.layer_step / pitch), 1)
    panels = {
        (0, _TITLE): _resized(views.top, width, height),
        (width + _GAP, _TITLE): _resized(views.side, deep, height),
        (0, 2 * _TITLE + height): _resized(views.front, width, deep),
    }
    sheet = Image.new("RGB", (max(width + _GAP + max(deep, 40), 520), height + deep + 4 * _TITLE))
    draw = ImageDraw.Draw(sheet)
    for (left, top), panel in panels.items():
        sheet.paste(panel, (left, top))
        draw.rectangle((left, top, left + panel.width - 1, top + panel.height - 1), outline="#444")
    font = ImageFont.load_default(15)
    draw.text((4, 3), "x-y, coloured by depth", "white", font)
    draw.text((width + _GAP + 4, 3), "z-y", "white", font)
    draw.text((4, _TITLE + height + 3), "x-z", "white", font)
    _draw_keys(sheet, volume, pitch, width, font)
    return sheet


def bright_level(image: np.ndarray) -> float:
    """A tenth of all the light lies in brighter pixels. A volume has few true zeros."""
    levels = np.sort(image, axis=None)
    total = np.cumsum(levels, dtype=float)
    return float(f"{levels[np.searchsorted(total, 0.9 * total[-1])]:.3g}") or 1.0


def _painted(hues: np.ndarray, light: np.ndarray) -> np.ndarray:
    picture = hues * np.minimum(light / bright_level(light), 1)[..., None]
    return np.asarray(picture, np.uint8)


def _resized(picture: np.ndarray, width: int, height: int) -> Image.Image:
    return Image.fromarray(picture).resize((width, height), Image.Resampling.BOX)


def _draw_keys(
    sheet: Image.Image,
    volume: VolumeRecord,
    pitch: float,
    width: int,
    font: ImageFont.ImageFont | ImageFont.FreeTypeFont,
) -> None:
    """The scale bar, and the depth of each colour."""
    draw = ImageDraw.Draw(sheet)
    top = sheet.height - 3 * _TITLE // 2
    length, label = scale_bar(width * pitch)
    bar = round(length / pitch)
    draw.rectangle((4, top + 8, 3 + bar, top + 12), "white")
    draw.text((4, top + 14), label, "white", font)
    ramp = Image.fromarray(colour_table(DEPTH_COLOURS)[None].astype(np.uint8)).resize((180, 12))
    left = sheet.width - ramp.width - 8
    sheet.paste(ramp, (left, top))
    draw.text((left, top + 14), f"z = {volume.z[0]:.0f}", "white", font)
    draw.text((left + ramp.width, top + 14), f"{volume.z[-1]:.0f} nm", "white", font, "ra")
