"""Small z stacks for the tests of volumes."""

from functools import cache

import numpy as np
import stacks
import tifffile

import colorme

SIDE = 20
QUICK = stacks.OPTICS | {"fwhm": 240, "upsample": 2, "workers": 1}
PLAIN = QUICK | {"refine": False}  # quicker still, where the picture does not matter


@cache
def dyes(low=4, high=8):
    return stacks.winding_tubes(np.random.default_rng(3), SIDE, 3, (low, high), density=15)


@cache
def small(seed=0, frames=24):
    """Seven planes, 200 nm apart."""
    stack = stacks.film(dyes(), np.random.default_rng(seed), SIDE, range(0, 13, 2), frames)
    stack.flags.writeable = False
    return stack


def quick(stack, **options):
    return colorme.reconstruct_volume(stack, 100, **QUICK | options)


def plain(stack, **options):
    return quick(stack, **PLAIN | options)


def write_imagej(path, stack, axes="TZYX", **metadata):
    metadata = {"axes": axes, "unit": "um", "spacing": 0.2} | metadata
    tifffile.imwrite(path, stack, imagej=True, resolution=(10, 10), metadata=metadata)
    return path
