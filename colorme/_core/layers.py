"""Mixing the spectra of a volume's layers into those of the recorded planes, and a step on them."""

import numpy as np

from .jit import kernel


@kernel
def mix_spectra(
    transfer: np.ndarray,
    sign: int,
    entries: np.ndarray,
    rows: np.ndarray,
    given: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[i, rows] = Σ_j transfer[:, entries[i, j]] · given[j, rows], but for negative entries.

    `transfer` is (rows, entries, 2, columns), with its real and imaginary parts apart. With a
    `sign` of -1 its conjugate is taken.
    """
    width = transfer.shape[3]
    parts = np.empty((len(given), 2, width), np.float32)
    real = np.empty(width, np.float32)
    imaginary = np.empty(width, np.float32)
    for n in range(len(rows)):
        for j in range(len(given)):
            source = given[j, rows[n]]
            for x in range(width):
                parts[j, 0, x] = source[x].real
                parts[j, 1, x] = sign * source[x].imag
        for i in range(len(out)):
            real[:] = 0
            imaginary[:] = 0
            for j in range(len(given)):
                entry = entries[i, j]
                if entry >= 0:
                    for x in range(width):
                        a = transfer[n, entry, 0, x]
                        b = transfer[n, entry, 1, x]
                        real[x] += a * parts[j, 0, x] - b * parts[j, 1, x]
                        imaginary[x] += a * parts[j, 1, x] + b * parts[j, 0, x]
            target = out[i, rows[n]]
            for x in range(width):
                target[x] = complex(real[x], sign * imaginary[x])


@kernel
def scaled_step(
    ahead: np.ndarray,
    light: np.ndarray,
    descent: np.ndarray,
    penalty: np.ndarray,
    lengths: np.ndarray,
    momentum: float,
    least: float,
) -> None:
    """Nesterov's step in log(light), on flat arrays.

    `light` becomes ahead·(1 + lengths·(descent − penalty)), and `ahead` goes on by `momentum` times
    its change. Neither more than doubles or halves a value, and `light` stays above `least`.
    """
    one = np.float32(1)
    half = np.float32(0.5)
    two = np.float32(2)
    share = np.float32(momentum)
    floor = np.float32(least)
    for n in range(len(light)):
        factor = one + lengths[n] * (descent[n] - penalty[n])
        new = max(ahead[n] * min(max(factor, half), two), floor)
        ratio = min(max(new / light[n], half), two)
        light[n] = new
        ahead[n] = new * (one + share * (ratio - one))
