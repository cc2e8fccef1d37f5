"""Files, positions and channels side by side."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import tifffile
from studies import blank, film, rows_of, write_ome

import colorme
from colorme.run import files, side_by_side, window_solver
from colorme.steps import memory
from colorme.workers.processes import Processes


@pytest.fixture
def paths(tmp_path):
    movies = [blank() if n == 2 else film(n % 3) for n in range(8)]
    return [write_ome(tmp_path / f"in/{n}.ome.tif", one) for n, one in enumerate(movies)]


@pytest.fixture
def ready_processes(monkeypatch):
    """No task begins before the processes that were asked for are ready."""
    enlist = Processes.enlist

    def enlist_and_wait(self, count, module):
        fresh = count > self.enlisted
        enlist(self, count, module)
        deadline = time.monotonic() + 60
        while fresh and self._idle.qsize() < count and time.monotonic() < deadline:
            time.sleep(0.05)

    monkeypatch.setattr(Processes, "enlist", enlist_and_wait)


def most_at_once(monkeypatch, module):
    """Gives a list that holds how many solves were running as each began."""
    counts = []
    running = []
    run = module.run

    def counted(*args):
        running.append(1)
        counts.append(len(running))
        time.sleep(0.1)
        try:
            return run(*args)
        finally:
            running.pop()

    monkeypatch.setattr(module, "run", counted)
    return counts


@pytest.mark.slow
def test_small_files_go_to_a_process_with_identical_results(
    paths, tmp_path, monkeypatch, ready_processes
):
    alone = colorme.reconstruct_files(paths, tmp_path / "one", upsample=2, workers=1)
    here = most_at_once(monkeypatch, files)
    shared = colorme.reconstruct_files(paths, tmp_path / "two", upsample=2, workers=2)
    assert 0 < len(here) < len(paths) and max(here) == 1
    assert [(one.source, one.error) for one in shared] == [(one.source, one.error) for one in alone]
    for one, other in zip(shared, alone, strict=True):
        if not one.error:
            np.testing.assert_array_equal(*(colorme.load(o.folder).intensity for o in (one, other)))
    assert rows_of(tmp_path / "one/summary.csv") == rows_of(tmp_path / "two/summary.csv")


@pytest.mark.slow
def test_positions_go_to_a_process_too(tmp_path, ready_processes, monkeypatch):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for n in range(4):
            file.write(blank(40) if n == 1 else film(n, 40), metadata={"axes": "TYX"})
    options = {"position": "all", "window": 20, "upsample": 2}
    alone = colorme.reconstruct_all(tmp_path / "a.ome.tif", 100, workers=1, **options)
    here = most_at_once(monkeypatch, window_solver)
    heard = []
    shared = colorme.reconstruct_all(
        tmp_path / "a.ome.tif", 100, workers=2, on_outcome=heard.append, **options
    )
    assert len(here) < 8 and [one.status for one in heard].count("failed") == 1 and len(heard) == 7
    np.testing.assert_array_equal(*([one.intensity for one in run] for run in (shared, alone)))


@pytest.mark.slow
def test_small_windows_of_several_tiles_go_to_a_process_too(ready_processes, monkeypatch):
    here = most_at_once(monkeypatch, window_solver)
    movie = np.tile(film(0, 90), (1, 2, 2))
    assert len([*colorme.time_lapse(movie, 100, window=10, tile=32, upsample=2, workers=2)]) == 9
    assert len(here) < 9


@pytest.mark.slow
@pytest.mark.parametrize("fitting, expected", [(9, 2), (2, 2), (1, 1)])
def test_channels_run_side_by_side_within_the_memory(monkeypatch, fitting, expected):
    monkeypatch.setattr(side_by_side, "_FEW_VALUES", 0)
    monkeypatch.setattr(memory, "how_many_fit", lambda _: fitting)
    counts = most_at_once(monkeypatch, window_solver)
    stack = np.stack([film(n) for n in range(4)], 1)
    workers = 2 if fitting > 2 else 4
    colorme.reconstruct_all(stack, 100, channel="all", time_axis=0, upsample=2, workers=workers)
    assert max(counts) == expected


def test_a_few_tiny_files_stay_on_the_calling_thread(paths, tmp_path, monkeypatch):
    threads = []
    run = files.run
    monkeypatch.setattr(
        files,
        "run",
        lambda *args: threads.append((threading.current_thread(), args[2].count)) or run(*args),
    )
    colorme.reconstruct_files(paths[:2], tmp_path / "out", upsample=2, workers=2)
    assert threads == [(threading.current_thread(), 1)] * 2


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it signals a group of processes")
def test_ctrl_c_keeps_what_is_finished_and_the_rerun_resumes(paths, tmp_path):
    more = [write_ome(tmp_path / f"in/more{n}.ome.tif", film()) for n in range(8)]
    paths = [*paths[3:], *more]
    out = tmp_path / "out"
    code = (
        "import signal, sys; from colorme import cli; "
        "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(cli.main())"
    )
    command = [
        sys.executable,
        "-u",
        "-c",
        code,
        "reconstruct",
        *paths,
        "-o",
        out,
        "--workers=2",
        "--upsample=2",
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        assert process.stdout.readline().startswith("done")
        os.killpg(process.pid, signal.SIGINT)
        _, err = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in err) == (130, False)
    finished = len(rows_of(out / "summary.csv"))
    assert 0 < finished == len([*out.iterdir()]) - 1 < len(paths)
    statuses = [one.status for one in colorme.reconstruct_files(paths, out, upsample=2, workers=1)]
    assert (statuses.count("skipped"), statuses.count("done")) == (finished, len(paths) - finished)


@pytest.mark.skipif(os.name != "posix", reason="Windows has no masks of signals")
def test_a_process_is_deaf_to_ctrl_c_from_its_start():
    code = """
import signal, time
from colorme.workers.processes import Processes
processes = Processes()
processes.enlist(1, "math")
while processes._idle.empty():
    time.sleep(0.05)
print(signal.SIGINT in processes.run(signal.pthread_sigmask, signal.SIG_BLOCK, []))
processes.stop()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert done.stdout.strip() == "True"
