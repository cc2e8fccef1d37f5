"""Flat-field correction of finished sums: as if every pixel had the same offset and gain."""

import copy
from dataclasses import replace

import numpy as np

from .camera import PixelMaps
from .halves import on_patches
from .sums import Sums


def flat_fielded(sums: Sums, maps: PixelMaps) -> Sums:
    corrected = copy.deepcopy(sums)
    corrected.camera = replace(sums.camera, maps=maps)
    corrected.mean = sums.mean * maps.scale + maps.shift
    _scale_pairs(corrected.products, maps.scale)
    if halves := corrected.halves:
        scale = on_patches(maps.scale)
        shift = on_patches(maps.shift)
        halves.totals = halves.totals * scale + halves.counts[:, :1, None] * shift
        for products in halves.products:
            _scale_pairs(products, scale)
    return corrected


def _scale_pairs(products: np.ndarray, scale: np.ndarray) -> None:
    height, width = scale.shape
    reach = products.shape[1] - 1
    padded = np.pad(scale, ((0, reach), (reach, reach)), "edge")
    for dy, dx in np.ndindex(products.shape[1:3]):
        products[:, dy, dx, :width] *= scale * padded[dy : dy + height, dx : dx + width]
