"""A reconstruction, as users see it."""

import base64
import html
import os
from dataclasses import dataclass
from pathlib import Path

from .folder import write_folder
from .preview import preview_png
from .record import Record
from .summary import facts


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Record):
    """Counts are the camera's or, if `gain` was given, photons. Lengths are in nm.

    intensity, support, variance : (qH, qW): counts per frame, Ω, and the temporal variance r.
    background, mean, residual : (H, W). residual = mean - background - blurred intensity.
    noise_variance : that of a typical pixel in one frame.
    pixel_size, fwhm : as used. `fwhm` is the PSF's true width, and a pair if rows and columns
        differ.
    settings, source, estimates, warnings : the options, what was read, figures that say how far
        to trust the result, and the doubts in words.
    points : (N, 3) of x, y and intensity if emitters were merged, as by preset="points".
    agreement : (qH, qW) from 0 to 1, if resolution was measured.
    version : of the colorme that made it.
    """

    def save(
        self, folder: str | os.PathLike[str], *, overwrite: bool = False, report: bool = False
    ) -> None:
        """Write the folder, whole or not at all. `report` adds a self-contained `report.html`."""
        write_folder(self, Path(folder), overwrite, report)

    def summary(self) -> list[tuple[str, str]]:
        """The main figures in words, as (label, text)."""
        return [fact.row for fact in facts(self)]

    def _repr_png_(self) -> bytes:
        return preview_png(self.mean, self.intensity, self.pixel_size)

    def _repr_html_(self) -> str:
        """For Jupyter."""
        picture = base64.b64encode(self._repr_png_()).decode()
        doubts = "".join(f"<li>{html.escape(text)}</li>" for text in self.warnings)
        return (
            f"<b>Verdict: {self.verdict}</b><ul>{doubts}</ul>"
            f'<img src="data:image/png;base64,{picture}">'
        )

    def __repr__(self) -> str:
        rows, columns = self.intensity.shape
        return (
            f"<colorme.Result: {rows}×{columns} pixels of {self.fine_pixel_size:g} nm, "
            f"{self.support.mean():.1%} in the support, {len(self.warnings)} warnings>"
        )
