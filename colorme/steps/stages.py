"""The functions that each variant of the method runs."""

from collections.abc import Callable
from dataclasses import dataclass

from ..settings import Settings
from ..support.fit import SupportFit
from ..variants import REFINED, UNREFINED
from ..workers.pool import Workers
from .calibrate import PsfFitter, fit_gaussian_psf, fit_lens_psf
from .job import CalibratedMovie
from .refined_support import find_refined_support
from .unrefined_support import find_unrefined_support


@dataclass(frozen=True)
class Stages:
    fit_psf: PsfFitter
    find_support: Callable[[CalibratedMovie, Workers], SupportFit]


_STAGES = {
    REFINED: Stages(fit_lens_psf, find_refined_support),
    UNREFINED: Stages(fit_gaussian_psf, find_unrefined_support),
}


def stages_of(settings: Settings) -> Stages:
    return _STAGES[settings.variant]
