"""A reconstruction, as users see it."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .folder import write_folder
from .preview import preview_png
from .record import Record
from .report.page import notebook_html
from .summary import facts


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Record):
    """A reconstruction, as `reconstruct` and `load` give it. Jupyter shows it.

    Counts are the camera's or, if a gain was given, photons. The fine grid has q pixels to a camera
    pixel, and its pixel (i, j) is centred at ((i + ½)/q, (j + ½)/q) camera pixels.

    Attributes
    ----------
    intensity : ndarray, shape (qH, qW)
        The super-resolved image, in counts a frame.
    support : ndarray of bool, shape (qH, qW)
        Ω, outside which the intensity is zero.
    variance : ndarray, shape (qH, qW)
        r, the temporal variance in counts².
    mean, background, residual : ndarray, shape (H, W)
        In counts a frame. The residual is the mean less the background and the blurred intensity.
    noise_variance : float
        That of a typical pixel in one frame, in counts².
    pixel_size : float
        Of a camera pixel, in nm.
    fwhm : float or (float, float)
        The PSF's width in nm, as used. It is a pair if rows and columns differ.
    psf : ndarray
        The PSF of the frame as a whole, on the fine grid. It sums to 1.
    blurred : ndarray of bool, shape (qH, qW)
        Where something moved too fast to follow.
    settings : dict
        The options, as used.
    source : dict
        What was read.
    estimates : Estimates
        A dict of what was measured.
    warnings : list of str
        Each fault that was corrected, and each reason not to trust the result.
    points : ndarray of shape (N, 3), or None
        x and y in nm, and the intensity, if emitters were merged as by ``preset="points"``.
    agreement : ndarray of shape (qH, qW), or None
        From 0 to 1, between two halves of the frames. It needs ``resolution=True``.
    version : str or None
        Of the colorme that made it.
    """

    def save(
        self, folder: str | os.PathLike[str], *, overwrite: bool = False, report: bool = False
    ) -> None:
        """Write the result's folder, whole or not at all.

        Parameters
        ----------
        folder : str or path
            It is made if need be. Files of your own in it are left alone.
        overwrite : bool, default False
            Whether to replace a result that is there.
        report : bool, default False
            Also write ``report.html``, which holds all its pictures and a test chart.
        """
        write_folder(self, Path(folder), overwrite, report)

    def summary(self) -> list[tuple[str, str]]:
        """Put the main figures in words.

        Returns
        -------
        list of (str, str)
            A label and a text for each, as the command prints them.
        """
        return [fact.row for fact in facts(self)]

    def _repr_png_(self) -> bytes:
        return preview_png(self.mean, self.intensity, self.pixel_size)

    def _repr_html_(self) -> str:
        """For Jupyter."""
        return notebook_html(self, self._repr_png_())

    def __repr__(self) -> str:
        rows, columns = self.intensity.shape
        return (
            f"<colorme.Result: {rows}×{columns} pixels of {self.fine_pixel_size:g} nm, "
            f"{self.support.mean():.1%} in the support, {len(self.warnings)} warnings>"
        )


def without_images(result: Result) -> Result:
    """All else that it holds takes hardly any memory."""
    names = "intensity", "support", "variance", "mean", "background", "residual", "agreement"
    nothing: dict[str, Any] = dict.fromkeys(names, np.zeros((0, 0)))
    return replace(result, _emitters_variance=None, **nothing)
