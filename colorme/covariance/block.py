"""A block of frames, checked and corrected. That needs no other block, so several go at once."""

from dataclasses import dataclass

import numpy as np

from . import autocorrelation
from .camera import PixelMaps
from .camera_faults import remove_line_noise, remove_spikes
from .frame_log import FrameLog
from .halves import Half, halves_of
from .nonrigid_motion import remove_nonrigid_motion
from .products import kernel_counts
from .readout import NOISE_SAMPLE, Crosstalk, find_crosstalk, fine_noise, remove_crosstalk
from .sampling import middle, motion_sample
from .trends import extended, trend_basis
from .vibration import find_vibration


@dataclass(frozen=True)
class Block:
    """`level` was taken from every frame, and `basis` holds the series that are not blinking.

    found : what the checks found.
    halves : the sums of the earlier and the later frames on the patches, if they are wanted.
    """

    frames: np.ndarray
    level: np.ndarray | float
    numbers: np.ndarray
    basis: np.ndarray
    found: FrameLog
    halves: list[Half]


def flat_fielded_counts(
    frames: np.ndarray, maps: PixelMaps | None
) -> tuple[np.ndarray, np.ndarray | float]:
    """`kernel_counts`, as if every pixel had the same offset and gain."""
    frames, level = kernel_counts(frames)
    if maps is None:
        return frames, level
    return frames * maps.scale.astype(np.float32), level * maps.scale + maps.shift


def crosstalk_in(frames: np.ndarray, maps: PixelMaps | None) -> Crosstalk | None:
    """From the middle of the frames, so that no more of them need be converted."""
    if maps:
        scale, shift = (middle(image[None], NOISE_SAMPLE)[0] for image in (maps.scale, maps.shift))
        maps = PixelMaps(scale, shift)
    return find_crosstalk(fine_noise(*flat_fielded_counts(middle(frames, NOISE_SAMPLE), maps)))


def prepare(
    frames: np.ndarray,
    numbers: np.ndarray,
    maps: PixelMaps | None,
    crosstalk: Crosstalk | None,
    detrend: bool,
    halves_lag: int,
) -> Block:
    """`halves_lag` is the halves' furthest, or 0 for none."""
    frames, level = flat_fielded_counts(frames, maps)
    found = FrameLog()
    if detrend:
        frames, basis = _correct(frames, level, numbers, crosstalk, found)
    else:
        basis = trend_basis(frames, False)
    found.spans.append([int(numbers[0]), int(numbers[-1])])
    found.autocorrelation.append(autocorrelation.lag_products(frames, basis))
    halves = halves_of(frames, level, basis, halves_lag) if halves_lag else []
    return Block(frames, level, numbers, basis, found, halves)


def _correct(
    frames: np.ndarray,
    level: np.ndarray | float,
    numbers: np.ndarray,
    crosstalk: Crosstalk | None,
    log: FrameLog,
) -> tuple[np.ndarray, np.ndarray]:
    """The frames with each fault corrected in turn, and the time series that are not blinking."""
    if crosstalk:
        frames = remove_crosstalk(frames, crosstalk, level)
    frames, hit = remove_spikes(frames)
    basis = trend_basis(frames, True)
    level = np.broadcast_to(level, frames.shape[1:])
    frames, line_noise = remove_line_noise(frames, basis)
    if noise := fine_noise(frames, level):
        log.fine_noise.append(noise)
    sample = motion_sample(frames, level)
    shaking, vibration = find_vibration(*sample, basis)
    basis = extended(basis, shaking)
    frames, nonrigid_motion = remove_nonrigid_motion(frames, level, basis, sample)
    log.spikes += numbers[hit].tolist()
    log.faults.append([vibration, *line_noise])
    log.nonrigid_motion.append(nonrigid_motion)
    return frames, basis
