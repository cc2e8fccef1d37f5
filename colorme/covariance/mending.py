"""What is taken out of a block of frames, in order."""

import numpy as np

from .camera import Readout
from .camera_faults import remove_line_noise, remove_spikes
from .frame_log import FrameLog
from .readout import find_smear, fine_noise, remove_smear
from .sway import remove_sway
from .trends import extended, trend_basis
from .vibration import find_vibration


def mend(
    frames: np.ndarray,
    level: np.ndarray | float,
    numbers: np.ndarray,
    readout: Readout | None,
    log: FrameLog,
) -> tuple[np.ndarray, np.ndarray]:
    """The frames without their faults, and the series that are not blinking. `log` is told.

    `level` was taken from every frame.
    """
    if not log.count:
        log.smear = readout.smear if readout else find_smear(fine_noise(frames, level))
    if log.smear:
        frames = remove_smear(frames, log.smear, level)
    frames, hit = remove_spikes(frames)
    basis, level = trend_basis(frames, True), np.broadcast_to(level, frames.shape[1:])
    frames, line_noise = remove_line_noise(frames, basis)
    if noise := fine_noise(frames, level):
        log.fine_noise.append(noise)
    shaking, vibration = find_vibration(frames, level, basis)
    basis = extended(basis, shaking)
    frames, sway = remove_sway(frames, level, basis)
    log.spikes += numbers[hit].tolist()
    log.faults.append([vibration, *line_noise])
    log.sway.append(sway)
    return frames, basis
