"""The blinking's temporal autocorrelation, and the number of independent frames that it leaves."""

import numpy as np

from .sampling import detrended, some_rows

_SAMPLE = 8192  # pixels of each frame, about
_USUAL = 0.55  # a dye that is on for two frames; it is assumed where the movie cannot say
_USUAL_ERROR = 0.2
_MOST = 0.97


def lag_products(frames: np.ndarray, basis: np.ndarray) -> list[float]:
    """Six sums over one block, after the trends in `basis` are removed.

    0, 1, 2 : of the products of neighbouring pixels, so many frames apart. Neighbours share the
        blinking and not the noise.
    3 : the variance that chance gives each of those.
    4, 5 : of the quietest pixels' products with themselves, 0 and 1 frames apart.
    """
    count = len(frames)
    series = detrended(some_rows(frames, _SAMPLE), basis).reshape(count, -1)
    unit = float(abs(series).max()) or 1.0
    series /= unit
    power = np.einsum("tp,tp->p", series, series)
    quiet = series[
        :, (power > 0) & (power <= np.quantile(power[power > 0], 0.25) if power.any() else False)
    ]
    own = [float(np.einsum("tp,tp->", quiet[n:], quiet[: count - n])) * unit**2 for n in (0, 1)]
    # Cap the brightest pixels' weight, so that no one spot decides.
    cap = max(float(np.quantile(power, 0.9)), 1e-6)
    series *= np.sqrt(cap / np.maximum(power, cap))
    left = series[:, :-1]
    right = series[:, 1:]

    def products(lag: int) -> float:
        pairs = (left[lag:], right[: count - lag]), (right[lag:], left[: count - lag])
        total = sum(float(np.einsum("tp,tp->", *pair)) for pair in pairs)
        return total * unit**2 * count / (2 * (count - lag)) if lag < count else 0.0

    power = np.minimum(power, cap).astype(float) * unit**2
    return [products(0), products(1), products(2), float(power[1:] @ power[:-1]) / count, *own]


def correlation(blocks: list[list[float]], lag: int = 1) -> float:
    """The blinking's correlation between frames `lag` apart, shrunk toward the usual one."""
    sums = np.sum(blocks, axis=0) if blocks else np.zeros(4)
    prior_weight = sums[3] / _USUAL_ERROR**2 + 1e-300
    return float((sums[lag] * sums[0] + _USUAL**lag * prior_weight) / (sums[0] ** 2 + prior_weight))


def may_outlast(blocks: list[list[float]], share: float) -> bool:
    """Whether the autocovariance at 2 frames may be over `share` times that at 1 frame.

    Lag 0 is not used, since spatially correlated noise adds to it.
    """
    sums = np.sum(blocks, axis=0) if blocks else np.zeros(4)
    return bool(sums[2] + 4 * np.sqrt(sums[3]) > share * sums[1])


def quiet_correlation(blocks: list[list[float]]) -> float | None:
    """Of the quietest pixels with themselves a frame later. White noise has none."""
    sums = np.sum(blocks, axis=0) if blocks else np.zeros(6)
    return float(sums[5] / sums[4]) if sums[4] else None


def independent_frames(blocks: list[list[float]], degrees_of_freedom: int) -> float:
    """Bartlett's effective count, T·(1 - ρ²)/(1 + ρ²), for a correlation of ρⁿ after n frames."""
    square = min(max(correlation(blocks), 0), _MOST) ** 2
    # Where the dyes bleach, the first blocks outweigh the rest.
    powers = np.sqrt([block[3] for block in blocks if block[3] > 0] or [1.0])
    evenness = float(powers.mean() ** 2 / (powers**2).mean())
    return max(degrees_of_freedom * evenness * (1 - square) / (1 + square), 3.0)
