"""A few figures for every frame, and what they show once the whole movie has been seen."""

import numpy as np

from .sampling import some_rows

# `near`, `middle` and `far` are a frame's own covariances 1, 2 and 4 pixels apart, which hold its
# structure and no noise. `change` and `changed` compare it with the frame before.
FIELDS = np.dtype(
    [("number", "i8")]
    + [(name, "f4") for name in ("level", "noise", "near", "middle", "far", "change", "changed")]
)
_SAMPLE = 4096  # pixels
_SMOOTH = 0.2  # (2² - 1) / (4² - 1): what a smooth image's covariance loses by 2 pixels, over 4
_BLURRED = 0.6  # of the best sharpness
_SUDDEN = 5.0  # times the usual change


def trace_of(frames: np.ndarray, numbers: np.ndarray, before: np.ndarray | None) -> np.ndarray:
    """`before` is the frame that went before these, if it is known."""
    rows = some_rows(frames, _SAMPLE).astype(np.float32)
    trace = np.zeros(len(frames), FIELDS)
    flat = rows.reshape(len(frames), -1)
    trace["number"] = numbers
    trace["level"] = np.median(flat[:, :: 1 + flat.shape[1] // 512], axis=1)
    first = flat[:1] if before is None else some_rows(before[None], _SAMPLE).reshape(1, -1)
    steps = flat - np.vstack([first, flat[:-1]]).astype(np.float32)
    trace["change"] = np.einsum("tp,tp->t", steps, steps) / flat.shape[1]
    trace["changed"] = np.count_nonzero(steps, axis=1) / flat.shape[1]
    if before is None:
        trace["change"][0] = trace["changed"][0] = -1
    flat = flat - flat.mean(axis=1, keepdims=True)
    for name, lag in (("noise", 0), ("near", 1), ("middle", 2), ("far", 4)):
        end = max(flat.shape[1] - lag, 0)
        trace[name] = np.einsum("tp,tp->t", flat[:, lag:], flat[:, :end]) / max(end, 1)
    trace["noise"] = np.sqrt(np.maximum(trace["noise"] - trace["near"], 0))
    return trace


def alternates(trace: np.ndarray) -> bool:
    """Whether the level or the structure rises and falls with nearly every frame."""
    signs = (-1) ** np.arange(len(trace) - 1)
    swings = (np.diff(trace[name].astype(float)) * signs for name in ("level", "near"))
    return len(trace) >= 20 and any(abs(swing.mean()) > 2 * swing.std() for swing in swings)


def sudden_changes(trace: np.ndarray) -> list[int]:
    """Frames that differ from the one before far more than their neighbours do."""
    change = trace["change"]
    if len(change) < 20:
        return []
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(change, 8, "reflect"), 17)
    second = np.partition(windows, -2, axis=1)[:, -2]
    return trace["number"][(change > _SUDDEN / 2 * second) & (second > 0)].tolist()  # type: ignore[no-any-return]


def blurred_frames(trace: np.ndarray) -> tuple[int, int] | None:
    """The first and last frame of the stretches that are much softer than the best."""
    parts = np.array_split(trace, int(np.clip(len(trace) // 30, 1, 32)))
    sharpness, errors = np.full((2, len(parts)), np.nan)
    for n, part in enumerate(parts):
        fine = part["near"].astype(float) - part["middle"]
        coarse = part["near"].astype(float) - part["far"]
        if len(part) and coarse.mean() > 2 * max(coarse.std(), fine.std()):
            ratio = fine.mean() / coarse.mean()
            sharpness[n] = ratio - _SMOOTH
            errors[n] = (fine - ratio * coarse).std() / coarse.mean()
    best = np.fmax.reduce(sharpness - errors)
    soft = np.flatnonzero(sharpness + errors < min(_BLURRED * best, best - 0.03))
    if len(soft) == 0:
        return None
    return int(parts[soft[0]]["number"][0]), int(parts[soft[-1]]["number"][-1])
