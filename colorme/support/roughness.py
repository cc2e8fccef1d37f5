"""The refinement's prior on u = √r: Σ log det(the local structure tensor of u).

It is free of scale, so one strength suits thin and filled structures, bright and dim. A round
minimises its quadratic majoriser, whose weights are the tensor's inverse: they are high where u is
flat and along a filament, and low across it.
"""

import numpy as np

from .._core.roughness import PHASES, structure_tensor
from ..optics.phases import smooth, zeros

_ORIENTED = 0.96  # the tensor's share; the rest is isotropic, so that no direction goes free
_FLAT = 0.001  # a squared relative slope that counts as none: it bounds the weights
_SPIKY = 5.0  # weighs the relative slope's fourth power: a logarithm alone lets a spike grow


def edge_weights(root: np.ndarray, free: np.ndarray, strength: float, blur: float) -> np.ndarray:
    """(H, 4, W), for `momentum_step`. Edges that touch a pixel that is not `free` have none."""
    tensor = zeros(4, *free.shape)
    structure_tensor(root, tensor)
    down, across, mixed, level = (smooth(part, blur) / PHASES**2 for part in tensor)
    level += 1e-13
    even = (1 - _ORIENTED) * (down + across) / 2 + _FLAT * level
    down, across, mixed = _ORIENTED * down + even, _ORIENTED * across + even, _ORIENTED * mixed
    trace = down + across
    down, across, mixed = down / trace, across / trace, mixed / trace
    scale = strength / ((down * across - mixed**2) * trace)
    straight = strength * _SPIKY * trace / level**2 - scale * abs(mixed)
    parts = scale * down + straight, scale * across + straight, -scale * mixed, scale * mixed
    inner = free * np.roll(free, -1, 0) * np.roll(free, -1, 1) * np.roll(free, 1, 1)
    return np.maximum(np.stack(parts, axis=1), 0) * inner[:, None]
