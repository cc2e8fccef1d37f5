"""The changes over time that are not blinking, to be projected out of every pixel.

Within a block of frames they are a constant, a ramp (bleaching, slow drift), and whatever the
whole frame does together (a flickering lamp, the curve of fast bleaching).
"""

import numpy as np

from .._core.lags import REGRESSORS

_SHORTEST = 8  # frames; fewer cannot spare a second regressor
_NARROWEST = 16  # pixels; in less, one emitter can light the whole frame
_LIVELY = 0.2  # of the largest cell's fluctuation
_CELL = 8  # pixels
_MOST_CELLS = 16  # a side


def _cell_means(frames: np.ndarray) -> np.ndarray:
    """(T, rows, columns): brightness on a coarse grid, from every few rows of large frames."""
    count, height, width = frames.shape
    rows, columns = (max(4, min(size // _CELL, _MOST_CELLS)) for size in (height, width))
    tall = height // rows
    wide = width // columns
    cells = frames[:, : rows * tall].reshape(count, rows, tall, width)[
        :, :, :: max(1, tall // _CELL)
    ]
    lines = cells.sum(axis=2, dtype=np.float32)[:, :, : columns * wide] / cells.shape[2]
    return lines.reshape(count, rows, columns, wide).mean(axis=3, dtype=float)


def trend_basis(frames: np.ndarray, detrend: bool) -> np.ndarray:
    """(T, REGRESSORS) orthonormal columns, then zeros. Without `detrend`, the constant alone."""
    times = np.arange(len(frames))
    columns = [np.full(len(times), len(times) ** -0.5)]
    if detrend and len(times) >= _SHORTEST:
        ramp = times - times.mean()
        columns.append(ramp / np.linalg.norm(ramp))
    if len(columns) > 1 and min(frames.shape[1:]) >= _NARROWEST:
        known = np.stack(columns, axis=1)
        cells = _cell_means(frames)
        series = cells.reshape(len(cells), -1)
        fluctuation = (series - known @ (known.T @ series)).reshape(cells.shape)
        pitch = min(size // n for size, n in zip(frames.shape[1:], cells.shape[1:], strict=True))
        common = _common_mode(fluctuation, pitch)
        if common is not None:
            columns.append(common)
    basis = np.zeros((len(times), REGRESSORS), np.float32)
    basis[:, : len(columns)] = np.stack(columns, axis=1)
    return basis


def _common_mode(cells: np.ndarray, pitch: int) -> np.ndarray | None:
    """The series that cells far apart share, if any. They are `pitch` pixels apart or more.

    The frame's mean would not do: a lone bright emitter would be taken for the lamp, and erased.
    """
    count, rows, columns = cells.shape
    norms = np.sqrt((cells**2).sum(axis=0))
    if not norms.any():
        return None
    cells = cells / np.maximum(norms, 1e-3 * norms.max())
    series = cells.reshape(count, -1)
    distant = np.roll(cells, (rows // 2, columns // 2), axis=(1, 2))
    if np.median((cells * distant).sum(axis=0)) < 0.05 + 6 / np.sqrt(series.size / 2):
        # In a sparse field, the lamp shows in the lively cells alone.
        lively = norms - norms.min() >= _LIVELY * np.ptp(norms)
        places = np.argwhere(lively)
        series = cells[:, lively]
        apart = (abs(places[:, None] - places).max(axis=2) - 1) * pitch >= _NARROWEST
        if not apart.any():
            return None
        if np.median((series.T @ series)[apart]) < 0.05 + 4 / np.sqrt(count * apart.sum() / 2):
            return None
    common = series.mean(axis=1)
    return common / np.linalg.norm(common)


def extended(basis: np.ndarray, more: list[np.ndarray]) -> np.ndarray:
    """`basis` with what is new in each of these series."""
    columns = [column.astype(float) for column in basis.T if column.any()]
    for series in more:
        known = np.stack(columns, axis=1)
        new = series - known @ (known.T @ series)
        if np.linalg.norm(new) > 1e-3 * np.linalg.norm(series):
            columns.append(new / np.linalg.norm(new))
    columns += [np.zeros(len(basis))] * (-len(columns) % REGRESSORS)
    return np.stack(columns, axis=1).astype(np.float32)
