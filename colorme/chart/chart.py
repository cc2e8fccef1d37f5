"""A test chart, as users see it."""

import os
import textwrap
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from ..result import Result
from ..result.preview import check_png_name, paint, png_bytes
from ..storage import replacing_file

_PANEL = 600  # pixels a side
_GAP = 8
_LINE = 22  # pixels from one line of text to the next
_LETTERS = 150  # in a line of the caption
_HEADING = "SIMULATED test chart. This is not your sample."


@dataclass(frozen=True, eq=False, repr=False)
class Chart:
    """What `film_chart` gives. `str` says how it was filmed, and Jupyter shows it.

    Attributes
    ----------
    truth : ndarray
        What was filmed, on the fine grid, in the unit of the result that it was filmed for.
    result : Result
        Its reconstruction, which `profile` can measure.
    labels : tuple of (str, float, float)
        Each element's name, with its size in nm, and x and y in nm of the place below it.
    conditions : str
        How it was filmed.
    """

    truth: np.ndarray
    result: Result
    labels: tuple[tuple[str, float, float], ...]
    conditions: str

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the truth beside the result.

        Parameters
        ----------
        path : str or path
            Of a PNG.
        overwrite : bool
            Whether to replace a file that is there.
        """
        check_png_name(path, "A chart")
        with replacing_file(Path(path), overwrite) as file:
            file.write(self.png())

    def png(self) -> bytes:
        """Draw the truth beside the result, on one scale of colour.

        Returns
        -------
        bytes
            The PNG that `save` writes.
        """
        caption = textwrap.wrap(str(self), _LETTERS)
        top = 2 * _LINE + _GAP
        bottom = top + _PANEL + _GAP
        sheet = Image.new("RGB", (2 * _PANEL + _GAP, bottom + _LINE * len(caption) + _GAP))
        draw = ImageDraw.Draw(sheet)
        font = ImageFont.load_default(16)
        draw.text((_GAP, _GAP / 2), _HEADING, "yellow", ImageFont.load_default(18))
        # A line of no width would be broken up by the fine pixels.
        truth = ndimage.gaussian_filter(self.truth, self.result.settings["upsample"] / 5)
        white = float(np.percentile(truth[self.truth > 0], 90))
        zoom = _PANEL / self.result.field[0]
        for n, (title, image) in enumerate((("truth", truth), ("colorme", self.result.intensity))):
            left = n * (_PANEL + _GAP)
            picture = paint(image, 0, white).convert("RGB")
            sheet.paste(picture.resize((_PANEL, _PANEL), Image.Resampling.BILINEAR), (left, top))
            draw.text((left + _GAP, top - _LINE), title, "white", font)
            for label, x, y in self.labels:
                draw.text((left + x * zoom, top + y * zoom), label, "silver", font, "mm")
        draw.line((_PANEL + _GAP / 2, top, _PANEL + _GAP / 2, top + _PANEL), "gray")
        for n, line in enumerate(caption):
            draw.text((_GAP, bottom + n * _LINE), line, "white", font)
        return png_bytes(sheet)

    _repr_png_ = png

    def __str__(self) -> str:
        return (
            f"Simulated: {self.conditions}. Sizes are in nm. The chart is flat, still and evenly "
            "labelled, so it is a best case: what is lost or made up here is not to be read in "
            "your picture."
        )

    def __repr__(self) -> str:
        return f"<colorme.Chart: {self}>"
