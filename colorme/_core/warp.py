"""Moving each pixel of a row by its own distance."""

import numpy as np

from .jit import kernel

TAPS = 32
FRACTIONS = 128  # of a pixel, for which a filter is tabled


@kernel
def warp_rows(
    image: np.ndarray, nodes: np.ndarray, side: int, filters: np.ndarray, out: np.ndarray
) -> None:
    """out[x, y] = image[y, x + d], with the rows mirrored about their ends. So it is transposed.

    nodes : d in the middle of each square of `side` pixels, and of one more all round. It is
        linear between them.
    filters : (FRACTIONS + 1, TAPS), for fractions from -½ to ½. Tap TAPS / 2 is the nearest pixel.
    """
    height, width = image.shape
    sources = np.zeros(width + TAPS, np.uintp)
    for at in range(width + TAPS):
        source = (at - TAPS // 2) % (2 * width)
        sources[at] = min(source, 2 * width - 1 - source)
    lefts = np.zeros(width, np.uintp)
    shares = np.zeros(width, np.float32)
    for x in range(width):
        lefts[x] = int((x + 0.5) / side + 0.5)
        shares[x] = (x + 0.5) / side + 0.5 - lefts[x]
    row = np.zeros(width + TAPS, np.float32)
    shifts = np.zeros(nodes.shape[1], np.float32)
    nearest = np.zeros(width, np.uint32)
    fractions = np.zeros(width, np.uint32)
    one = np.uintp(1)
    for y in range(height):
        for at in range(width + TAPS):
            row[at] = image[y, sources[at]]
        above = int((y + 0.5) / side + 0.5)
        share = (y + 0.5) / side + 0.5 - above
        for n in range(len(shifts)):
            shifts[n] = nodes[above, n] + share * (nodes[above + 1, n] - nodes[above, n])
        for x in range(width):
            left = shifts[lefts[x]]
            place = x + left + shares[x] * (shifts[lefts[x] + one] - left)
            place = min(max(place, 0.0), width - 1.0) + 0.5
            nearest[x] = int(place)
            fractions[x] = int((place - int(place)) * FRACTIONS + 0.5)
        for x in range(width):
            total = np.float32(0)
            for tap in range(np.uintp(TAPS)):
                total += filters[fractions[x], tap] * row[nearest[x] + tap]
            out[x, y] = total
