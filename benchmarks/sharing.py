"""The share of a run that no further core can take, by py-spy's samples of who holds the lock."""

import json
import shutil
import subprocess
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import colorme

_RATE = 200  # samples a second
AVAILABLE = shutil.which("py-spy", path=str(Path(sys.executable).parent))


@dataclass(frozen=True)
class Shares:
    """Of the CPU time of a run on two threads, after its imports.

    serial : the calling thread's, which does all that is not shared out.
    locked : the workers' while they hold Python's lock.
    movable : the part of `locked` that lies in tasks which processes can take.
    """

    serial: float
    locked: float
    movable: float


def shares(movie: Path, window: int = 0) -> Shares:
    samples = movie.with_suffix(".samples")
    times = movie.with_suffix(".times")
    options = "--gil", "--nonblocking", "--format=raw", f"--rate={_RATE}", f"--output={samples}"
    command = [
        str(AVAILABLE),
        "record",
        *options,
        "--",
        sys.executable,
        __file__,
        movie,
        str(window),
    ]
    subprocess.run(command, capture_output=True)  # Its status is an error if the run ends first.
    serial, total = json.loads(times.read_text())
    lines = (line.rpartition(" ") for line in samples.read_text().splitlines())
    held = {stack: int(count) / _RATE / total for stack, _, count in lines if "_worker (" in stack}
    movable = sum(share for stack, share in held.items() if "processes.py" in stack)
    return Shares(serial / total, sum(held.values()), movable)


def run(movie: Path, window: int) -> None:
    out = movie.with_suffix(".shared")
    warnings.simplefilter("ignore", colorme.ColormeWarning)
    crop = {"roi": ((0, 64), (0, 64)), "frames": (0, 20)}
    colorme.reconstruct(movie, 100, 300, workers=1, **crop).save(out)
    shutil.rmtree(out)
    serial = time.thread_time()
    total = time.process_time()
    if window:
        for _ in colorme.time_lapse(movie, 100, window=window, workers=2, out=out):
            pass
    else:
        colorme.reconstruct(movie, 100, workers=2, out=out)
    spent = time.thread_time() - serial, time.process_time() - total
    movie.with_suffix(".times").write_text(json.dumps(spent))
    shutil.rmtree(out)


if __name__ == "__main__":
    run(Path(sys.argv[1]), int(sys.argv[2]))
