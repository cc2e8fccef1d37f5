"""What the mean frames add to the PSF in depth, with the steady drift and fading, on one patch.

The blinking tells the PSF's shape across, but only roughly how it goes on in depth. A wrong one
fits the mean frames nearly as well as the right one, if the sample may have faint copies beside its
structures. So each trial fits a sample that is held to be sparse.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..optics.belief import Belief
from ..optics.depth_fit import NUDGE, BlinkingPsf, starts_from
from .fit import LayerProblem
from .imaging import Spots

_STEPS = 26  # of each trial
_ROUNDS = 5
_WORTH = 100  # the χ² that the whole misfit counts for: it is the model's error, and no noise
# In pixels, and of the light, over one axial FWHM.
_STEADY = {"drift_y": 0.3, "drift_x": 0.3, "fading": 0.1}
# The blinking settles these. It understates coma, whose rest would pass for drift.
_ACROSS = "astigmatism", "oblique_astigmatism", "trefoil_x", "trefoil_y"
_BLINKING = 0.03  # its weight. The bands' model is not exact out of focus.
_SETTLED = 1  # a fall in χ²

Mapper = Callable[[Callable[[Spots], Any], Iterable[Spots]], Iterator[Any]]


def calibrated(
    problem: LayerProblem, spots: Spots, blinking: BlinkingPsf, mapper: Mapper = map
) -> Spots:
    """From the `spots` that the `blinking` shows, which still counts."""
    expected = blinking.expected
    sparsity = problem.signal

    def both(one: Spots) -> tuple[np.ndarray, np.ndarray]:
        residual = problem.solve(one, sparsity, _STEPS).residual.ravel().astype(float)
        return residual, blinking.misfit([one.psf])[0] if blinking.misfit else np.zeros(0)

    freedom = {name: one for name, one in expected.freedom.items() if name not in _ACROSS}
    stated = {name: expected.psf.parameters[name] for name in freedom}
    others = starts_from(spots.psf.having(stated), freedom)
    # The blinking is sure of the width, but the index and the blur can make up for a wrong size.
    others += [one.as_wide_as(spots.psf) for one in others]
    starts = [spots, *(replace(spots, psf=one) for one in others)]
    squares = np.array([[part @ part for part in pair] for pair in mapper(both, starts)])
    weight = _WORTH / squares[:, 0].min()
    start = starts[int(np.argmin(squares @ (weight, _BLINKING)))]

    def misfit(tried: Sequence[Spots]) -> np.ndarray:
        return np.array(
            [np.r_[weight**0.5 * one, _BLINKING**0.5 * other] for one, other in mapper(both, tried)]
        )

    settled = _SETTLED / (_WORTH + _BLINKING * squares[:, 1].min())
    belief = Belief(start.having(stated), freedom | _STEADY, settled, NUDGE)
    return belief.fit(misfit, start, _ROUNDS).psf
