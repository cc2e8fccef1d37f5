"""How much of the blinking lasts from one frame to the next, and so how many frames are news."""

import numpy as np

from .sampling import detrended, some_rows

_SAMPLE = 8192  # pixels of each frame, about
_USUAL = 0.55  # a dye that is on for two frames; it is assumed where the movie cannot say
_USUAL_ERROR = 0.2
_MOST = 0.97


def lag_products(frames: np.ndarray, basis: np.ndarray) -> list[float]:
    """Sums of products of neighbours 0, 1 and 2 frames apart, and the variance of each by chance.

    Two more follow: the quietest pixels' sums of products with themselves, 0 and 1 frames apart.

    Neighbours share the blinking and not the noise. The trends in `basis` are taken out first.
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
    # The brightest pixels count no more than the next, so that no one spot decides.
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
    """Of the blinking, between frames `lag` apart."""
    sums = np.sum(blocks, axis=0) if blocks else np.zeros(4)
    doubt = sums[3] / _USUAL_ERROR**2 + 1e-300
    return float((sums[lag] * sums[0] + _USUAL**lag * doubt) / (sums[0] ** 2 + doubt))


def may_outlast(blocks: list[list[float]], share: float) -> bool:
    """Whether so much of what lasts one frame may last two. No shared noise lasts even one."""
    sums = np.sum(blocks, axis=0) if blocks else np.zeros(4)
    return bool(sums[2] + 4 * np.sqrt(sums[3]) > share * sums[1])


def quiet_correlation(blocks: list[list[float]]) -> float | None:
    """Of the quietest pixels with themselves a frame later. White noise has none."""
    sums = np.sum(blocks, axis=0) if blocks else np.zeros(6)
    return float(sums[5] / sums[4]) if sums[4] else None


def independent_frames(blocks: list[list[float]], freedom: int) -> float:
    """Bartlett's count for a covariance, if the blinking forgets at a constant rate."""
    square = min(max(correlation(blocks), 0), _MOST) ** 2
    # Where the dyes bleach, the first blocks outweigh the rest.
    powers = np.sqrt([block[3] for block in blocks if block[3] > 0] or [1.0])
    evenness = float(powers.mean() ** 2 / (powers**2).mean())
    return max(freedom * evenness * (1 - square) / (1 + square), 3.0)
