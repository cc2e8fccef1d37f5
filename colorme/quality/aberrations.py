"""What the fitted pupil says of the lens and of the focus."""

import math

from ..optics.belief import EVEN
from ..support.thresholds import SIGNIFICANT_Z
from ..variants import MAX_WIDTH_RATIO
from .reconstruction import Reconstruction

_KINDS = {
    "spherical aberration": ("spherical",),
    "astigmatism": ("astigmatism", "oblique_astigmatism"),
    "coma": ("coma_x", "coma_y"),
    "trefoil": ("trefoil_x", "trefoil_y"),
}
_NOTABLE = 0.035  # waves rms, which take 5% off the peak


def aberrations_of(run: Reconstruction) -> dict[str, float]:
    """In waves rms, those that are notable and significant."""
    if run.psf is None or run.fitted is None:
        return {}
    errors = run.fitted.departure.errors if run.fitted.departure else {}
    found = {}
    for kind, names in _KINDS.items():
        size = math.hypot(*(run.psf.parameters[name] for name in names))
        error = max(errors.get(name, 0) for name in names)
        if names[0] in EVEN:  # In focus only its square shows, whose relative error is double.
            error *= 2
        if size > max(_NOTABLE, SIGNIFICANT_Z * error):
            found[kind] = round(size, 3)
    return found


def focus_of(run: Reconstruction) -> float | None:
    """In nm, to the nearest 10. A bead's own defocus is its lens's, so that counts as none."""
    if run.psf is None or run.fitted is None or run.fitted.shown is None:
        return None
    if run.fitted.shown.width[0] > MAX_WIDTH_RATIO * run.psf.width[0]:
        return None  # The movie shows a far wider spot, which no focus was found to explain.
    bead = run.psf.measured
    defocus = abs(run.psf.parameters["defocus"] - (bead.defocus if bead else 0))
    depth = defocus * run.psf.depth_of_a_wave * run.optics.pixel_size
    return round(depth, -1) if defocus > _NOTABLE else 0.0
