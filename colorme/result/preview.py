"""Pictures of results. They are scaled for the eye; the TIFFs hold the values."""

import io
import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..errors import SettingsError

_PANEL = 512  # pixels, about; large frames get up to twice that
_GAP = 6
HEAT_COLOURS = (
    (0, 0, 4),
    (70, 16, 100),
    (160, 42, 100),
    (232, 94, 48),
    (250, 180, 30),
    (255, 255, 200),
)
HUES = ((0, 255, 0), (255, 0, 255), (0, 255, 255), (255, 255, 0), (255, 0, 0), (0, 0, 255))


def usual_white(intensity: np.ndarray) -> float:
    """The intensity that gets full colour, unless the user says."""
    lit = intensity[intensity > 0]
    return float(f"{np.percentile(lit, 99):.3g}") if lit.size else 1.0


def typical_light(light: np.ndarray) -> float:
    """Half of all the light lies in brighter pixels."""
    levels = np.sort(light, axis=None)
    total = np.cumsum(levels, dtype=float)
    return float(levels[np.searchsorted(total, total[-1] / 2)])


def colour_table(stops: Sequence[Sequence[int]]) -> np.ndarray:
    """(256, 3), through these colours at even steps."""
    places = np.linspace(0, len(stops) - 1, 256)
    return np.stack([np.interp(places, range(len(stops)), band) for band in np.transpose(stops)], 1)


def paint(image: np.ndarray, low: float, high: float) -> Image.Image:
    levels = np.clip((image - low) * (255 / ((high - low) or 1)), 0, 255).astype(np.uint8)
    picture = Image.fromarray(levels)
    picture.putpalette(colour_table(HEAT_COLOURS).astype(np.uint8).tobytes())
    return picture


def mean_range(mean: np.ndarray) -> tuple[float, float]:
    """The levels of a mean frame that get black and full colour."""
    black, white = np.percentile(mean[:: 1 + len(mean) // 256], [0.5, 99.8]).tolist()
    return black, white


def binned(image: np.ndarray, factor: int) -> np.ndarray:
    """Averaged over blocks, so that thin lines stay whole."""
    if factor == 1:
        return image
    return np.asarray(Image.fromarray(image.astype(np.float32, copy=False)).reduce(factor))


def paint_intensity(intensity: np.ndarray, longest: int) -> Image.Image:
    intensity = binned(intensity, math.ceil(max(intensity.shape) / longest))
    lit = intensity[intensity > 0]
    return paint(intensity, 0, float(np.percentile(lit, 98)) if lit.size else 1)


def check_png_name(path: str | os.PathLike[str], what: str) -> None:
    if Path(path).suffix.lower() != ".png":
        raise SettingsError(f"{what} is a PNG. End the name {Path(path).name} in .png.")


def png_bytes(picture: Image.Image) -> bytes:
    buffer = io.BytesIO()
    picture.save(buffer, "PNG", compress_level=1)
    return buffer.getvalue()


def scale_bar(width: float) -> tuple[float, str]:
    """A round length in nm of up to a quarter of `width`, and its label."""
    decade = 10 ** math.floor(math.log10(width / 4))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= width / 4)
    return length, f"{length:g} nm" if length < 10_000 else f"{length / 1000:g} um"


def preview_png(mean: np.ndarray, intensity: np.ndarray, pixel_size: float) -> bytes:
    """The mean frame beside the result, with a scale bar."""
    right = paint_intensity(intensity, 2 * _PANEL)
    zoom = max(1, round(_PANEL / max(right.size)))
    width = right.width * zoom
    height = right.height * zoom
    # A palette picture compresses several times faster than a colour one. Entry 255 is near white.
    sheet = Image.new("P", (max(2 * width + _GAP, 240), height + 52))
    sheet.putpalette(right.getpalette() or [])
    draw = ImageDraw.Draw(sheet)
    font = ImageFont.load_default(15)
    panels = {"mean frame": paint(mean, *mean_range(mean)), "colorme": right}
    for n, (title, picture) in enumerate(panels.items()):
        left = n * (sheet.width + _GAP) // 2
        sheet.paste(picture.resize((width, height), Image.Resampling.NEAREST), (left, 24))
        draw.text((left + 4, 3), title, 255, font)
    length, label = scale_bar(mean.shape[1] * pixel_size)
    bar = round(length / (mean.shape[1] * pixel_size) * width)
    draw.rectangle((4, height + 36, 3 + bar, height + 40), 255)
    draw.text((bar + 12, height + 29), label, 255, font)
    return png_bytes(sheet)
