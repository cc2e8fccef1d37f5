"""A picture to publish: the intensity with a scale bar and a colour bar."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont, PngImagePlugin

from ..settings import whole_number
from ..storage import replacing_file
from ..verdicts import SOUND, worst_verdict
from .methods import methods
from .preview import HEAT_COLOURS, HUES, check_png_name, colour_table, scale_bar, usual_white
from .report.white import check_white_count, typed_whites
from .result import Result
from .series import Series
from .summary import window_in_words
from .timeline import Timeline

_LEAST_SIDE = 1200  # pixels of the longer side: 10 cm at 300 dpi


def save_figure(
    result: Result | Series,
    path: str | os.PathLike[str],
    *,
    window: int = 0,
    plane: int = 0,
    white: float | Sequence[float] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a picture to publish, with a scale bar and a colour bar.

    Colour is linear in the intensity, and no pixel is binned or smoothed. Channels are overlaid.
    The time of a time lapse's window, and a verdict other than sound, are written below.

    Parameters
    ----------
    result : Result or Series
        What to draw.
    path : str or path
        Of a PNG.
    window, plane : int, default 0
        Which of a series to draw.
    white : float or sequence of float, optional
        The intensity that gets full colour, in counts a frame, or one for each channel. Give the
        same to pictures that are to be compared. By default it is the first window's 99th
        percentile.
    overwrite : bool, default False
        Whether to replace a file that is there.
    """
    result = Series.of(result)
    check_png_name(path, "A figure")
    t = whole_number("window", window, 0, result.shape[0] - 1)
    z = whole_number("plane", plane, 0, result.shape[1] - 1)
    count = result.shape[2]
    check_white_count(typed := typed_whites(white), count)
    drawn = [c for c in range(count) if (t, z, c) not in result.failures] or [0]
    shown = [result[t, z, c] for c in drawn]
    whites = [typed[c % len(typed)] if typed else _first_white(result, z, c) for c in drawn]
    stops = [HEAT_COLOURS if count == 1 else ((0, 0, 0), HUES[c % len(HUES)]) for c in drawn]
    ramps = [np.rint(colour_table(one)).astype(np.uint8) for one in stops]
    colours = np.zeros((*shown[0].intensity.shape, 3), np.uint8)
    for one, top, ramp in zip(shown, whites, ramps, strict=True):
        levels = np.rint(np.clip(one.intensity * np.float32(255 / top), 0, 255)).astype(np.uint8)
        colours += np.minimum(ramp[levels], 255 - colours)
    zoom = -(-_LEAST_SIDE // max(colours.shape[:2]))
    picture = Image.fromarray(colours.repeat(zoom, axis=0).repeat(zoom, axis=1))
    labels = [f"0 to {float(f'{top:.3g}'):,g} {shown[0].unit} a frame" for top in whites]
    if count > 1:
        labels = [f"{result.channels[c]}: {label}" for c, label in zip(drawn, labels, strict=True)]
    verdict = worst_verdict(one.verdict for one in shown)
    notes = []
    if shown[0]._window is not None:
        notes.append(window_in_words(shown[0].frames, shown[0].time))
    notes += [f"{name}: no result" for c, name in enumerate(result.channels) if c not in drawn]
    if verdict != SOUND:
        notes.append(f"colorme's verdict: {verdict}")
    sheet = _with_legend(picture, shown[0].field[0], [*zip(ramps, labels, strict=True)], notes)
    details = PngImagePlugin.PngInfo()
    paragraph = methods(Timeline((1, 1, len(shown)), [""] * len(shown), shown, {}))
    details.add_itxt("Description", f"{paragraph} Verdict: {verdict}.")
    details.add_itxt("Comment", "; ".join([*labels, *notes]))
    with replacing_file(Path(path), overwrite) as file:
        sheet.save(file, "PNG", pnginfo=details, dpi=(300, 300))


def _first_white(series: Series, plane: int, channel: int) -> float:
    """The first window's, so that bleaching shows."""
    places = ((t, plane, channel) for t in range(series.shape[0]))
    return usual_white(series[next(one for one in places if one not in series.failures)].intensity)


def _with_legend(
    picture: Image.Image, across: float, keys: list[tuple[np.ndarray, str]], notes: list[str]
) -> Image.Image:
    """Below the picture, so that it hides nothing. `across` is the picture's width in nm."""
    from matplotlib import font_manager  # Pillow's own font lacks µ.

    size = max(picture.width, _LEAST_SIDE) // 36
    font = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), size)
    length, _ = scale_bar(across)
    bar = Image.new("RGB", (round(length / across * picture.width), size // 3), "white")
    rows = [(bar, f"{length:g} nm" if length < 1000 else f"{length / 1000:g} µm")]
    rows += [(Image.fromarray(ramp[None]).resize((8 * size, size)), text) for ramp, text in keys]
    rows += [(Image.new("RGB", (0, 0)), text) for text in notes]
    needed = max(one.width + math.ceil(font.getlength(text)) + 2 * size for one, text in rows)
    pitch = 3 * size // 2
    height = picture.height + len(rows) * pitch + size // 2
    sheet = Image.new("RGB", (max(picture.width, needed), height))
    sheet.paste(picture)
    for n, (one, text) in enumerate(rows):
        middle = picture.height + n * pitch + size
        sheet.paste(one, (size // 2, middle - one.height // 2))
        left = size // 2 + one.width + size // 2 * bool(one.width)
        ImageDraw.Draw(sheet).text((left, middle), text, "white", font, "lm")
    return sheet
