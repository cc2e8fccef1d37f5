"""A block of frames, checked and corrected. That needs no other block, so several go at once."""

from dataclasses import dataclass, replace

import numpy as np

from . import autocorrelation
from .camera import PixelMaps
from .camera_faults import remove_line_noise, remove_spikes
from .frame_log import FrameLog
from .halves import Half, halves_of
from .nonrigid_motion import remove_nonrigid_motion
from .products import kernel_counts
from .readout import NOISE_SAMPLE, Crosstalk, find_crosstalk, fine_noise, remove_crosstalk
from .row_offset import remove_row_offset
from .sampling import Sample, middle, rich_sample
from .shared_light import FEWEST_TO_SEARCH, depth_of, find_shared_light, most_series
from .trends import extended, trend_basis
from .vibration import find_vibration


@dataclass(frozen=True)
class KnownFaults:
    """Those that are the same in every block."""

    maps: PixelMaps | None
    crosstalk: Crosstalk | None
    row_offset: float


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

    def unless_too_short_to_correct(self) -> "Block":
        """One in which shared light cannot be found gives its mean, and no covariance."""
        count = len(self.frames)
        if count >= FEWEST_TO_SEARCH:
            return self
        found = replace(self.found, autocorrelation=[], shared_light=[])
        return replace(self, basis=extended(self.basis, [*np.eye(count)]), found=found, halves=[])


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
    known: KnownFaults,
    detrend: bool,
    halves_lag: int,
) -> Block:
    """`halves_lag` is the halves' furthest, or 0 for none."""
    frames, level = flat_fielded_counts(frames, known.maps)
    found = FrameLog()
    if detrend:
        frames, level, basis = _correct(frames, level, numbers, known, found)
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
    known: KnownFaults,
    log: FrameLog,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frames and level with each fault corrected in turn, and the series that do not blink."""
    if known.crosstalk:
        frames = remove_crosstalk(frames, known.crosstalk, level)
    frames, hit = remove_spikes(frames)
    level = np.broadcast_to(level, frames.shape[1:])
    if known.row_offset:
        frames = remove_row_offset(frames, known.row_offset)
        level = remove_row_offset(level, known.row_offset)
    basis = trend_basis(frames, True)
    frames, line_noise, sample, shared = _line_noise_and_shared_light(frames, level, basis)
    log.shared_light.append([len(shared), depth_of(sample, shared)])
    if noise := fine_noise(frames, level):
        log.fine_noise.append(noise)
    if shared:
        basis = extended(basis, shared)
        sample = rich_sample(frames, level, basis)
    shaking, vibration = find_vibration(sample)
    basis = extended(basis, shaking)
    if shaking:
        sample = rich_sample(frames, level, basis)
    frames, nonrigid_motion = remove_nonrigid_motion(frames, level, basis, sample)
    log.spikes += numbers[hit].tolist()
    log.faults.append([vibration, *line_noise])
    log.nonrigid_motion.append(nonrigid_motion)
    return frames, level, basis


def _line_noise_and_shared_light(
    frames: np.ndarray, level: np.ndarray, basis: np.ndarray
) -> tuple[np.ndarray, list[float], Sample, list[np.ndarray]]:
    """The frames without line noise, and its variances; their sample, and its shared light."""
    cleaned, line_noise = remove_line_noise(frames, basis)
    sample = rich_sample(cleaned, level, basis)
    shared = find_shared_light(sample)
    if not (shared and any(line_noise)):
        return cleaned, line_noise, sample, shared
    # Bands along the rows pass for their noise, but scale with the light. So they must go first.
    first = find_shared_light(rich_sample(frames, level, basis))
    if len(first) == most_series(len(frames)):  # True line noise takes any number.
        return cleaned, line_noise, sample, shared
    cleaned, line_noise = remove_line_noise(frames, extended(basis, first))
    return cleaned, line_noise, rich_sample(cleaned, level, basis), first
