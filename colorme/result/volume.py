"""A volume, as users see it."""

import os
from dataclasses import dataclass
from pathlib import Path

from .folder import write_folder
from .preview import png_bytes
from .report.page import notebook_html
from .summary import facts
from .volume_record import VolumeRecord
from .volume_views import sheet_of


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Volume(VolumeRecord):
    """A 3D image, as `reconstruct_volume` and `load` give it. Jupyter shows it.

    Its pixels and counts are as in a `Result`. It has more layers than there were planes, unless
    those lay very close.

    Attributes
    ----------
    intensity : ndarray, shape (Z, qH, qW)
        In counts a frame, before any bleaching. Each emitter's light counts once.
    z : ndarray, shape (Z,)
        Each layer's depth in nm, from the first plane that was recorded. They rise. They are true
        depths if ``sample_index`` was given, and else the stage's.
    mean : ndarray, shape (P, H, W)
        The planes' mean frames, without the drift and the bleaching. A lost plane's is zero.
    residual : ndarray, shape (P, H, W)
        Those, less their smooth background and the blurred intensity.
    pixel_size : float
        Of a camera pixel, in nm.
    fwhm, axial_fwhm : float
        The PSF's width and depth in nm, as used.
    noise_variance : float
        That of a typical pixel in one frame, in counts².
    settings : dict
        The options, as used.
    source : dict
        What was read, for the first plane.
    estimates : dict
        What was measured. Beside keys of `Estimates`, it has each plane's ``plane_shifts`` in nm,
        ``plane_gains`` and ``plane_verdicts``; the ``lost_planes``; the PSF's ``psf_origin`` and
        ``departures``; the ``sample_index``, and whether ``z`` has ``true_depths``; and the
        ``beyond_share`` of what the planes show from outside the stack.
    warnings : list of str
        Each fault that was corrected, and each reason not to trust the volume.
    version : str
        Of the colorme that made it.
    """

    def save(
        self, folder: str | os.PathLike[str], *, overwrite: bool = False, report: bool = False
    ) -> None:
        """Write the volume's folder, whole or not at all.

        Parameters
        ----------
        folder : str or path
            It is made if need be. Files of your own in it are left alone.
        overwrite : bool, default False
            Whether to replace a volume that is there.
        report : bool, default False
            Also write ``report.html``, which holds all its pictures.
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
        return png_bytes(sheet_of(self))

    def _repr_html_(self) -> str:
        """For Jupyter."""
        return notebook_html(self, self._repr_png_())

    def __repr__(self) -> str:
        size = "×".join(map(str, self.intensity.shape))
        return f"<colorme.Volume: {size} voxels, {self.verdict}, {len(self.warnings)} warnings>"
