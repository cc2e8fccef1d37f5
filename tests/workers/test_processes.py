"""Real processes, on jobs that are made to seem large."""

import _thread
import inspect
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from unittest import mock

import numpy as np
import psutil
import pytest

import colorme
from colorme.refine import tile
from colorme.steps import memory
from colorme.workers import launching
from colorme.workers.pool import start_workers
from colorme.workers.processes import Processes

OPTIONS = {"fwhm": 229, "tile": 16, "workers": 3}
# It has no main guard. It waits for its processes, and then idles until it is stopped.
SCRIPT = """
import signal, sys, time
from colorme import cli
from colorme.steps import memory
from colorme.workers.processes import Processes

print("started", flush=True)
signal.signal(signal.SIGINT, signal.default_int_handler)
memory._WORTH_PROCESSES, run = 0, Processes.run

def slowly(self, task, *args):
    while self._idle.qsize() < 2:
        self.check()
        time.sleep(0.05)
    time.sleep(0.2)
    print("ready", flush=True)
    return run(self, time.sleep, 600)

Processes.run = slowly
sys.exit(cli.main(["reconstruct", sys.argv[1], "--tile=16", "--workers=3", "-o", sys.argv[2]]))
"""


def working_children(parent=None):
    """Without the trackers of semaphores, which last as long as their parent."""
    children = psutil.Process(parent).children()
    # loky's module is named in a worker's command on every system.
    return [one for one in children if "popen_loky" in " ".join(one.cmdline())]


@contextmanager
def one_process():
    processes = Processes()
    processes.enlist(1, "math")
    deadline = time.monotonic() + 60
    try:
        while not processes._idle.qsize():
            assert time.monotonic() < deadline
            time.sleep(0.02)
        yield processes
    finally:
        processes.stop()


@pytest.fixture
def tiles_solved_here(monkeypatch):
    """No run begins before its processes are ready. Gives a list that grows with each tile."""
    solved = []
    enlist = Processes.enlist
    find = tile.find_tile_support

    def enlist_and_wait(self, count, module):
        fresh = count > self._wanted
        deadline = time.monotonic() + 60
        enlist(self, count, module)
        while fresh and self._idle.qsize() < count and time.monotonic() < deadline:
            time.sleep(0.05)

    monkeypatch.setattr(memory, "_WORTH_PROCESSES", 0)
    monkeypatch.setattr(Processes, "enlist", enlist_and_wait)
    monkeypatch.setattr(tile, "find_tile_support", lambda *args: solved.append(1) or find(*args))
    return solved


def test_tiles_in_processes_give_the_same_result(movie_file, tiles_solved_here):
    shared = colorme.reconstruct(movie_file, **OPTIONS)
    assert len(tiles_solved_here) < 4 and not working_children()
    alone = colorme.reconstruct(movie_file, **OPTIONS | {"workers": 1})
    np.testing.assert_array_equal(shared.intensity, alone.intensity)
    assert shared.estimates == alone.estimates


@pytest.mark.slow
@pytest.mark.parametrize("in_memory", [False, True])
def test_so_do_windows(movie_file, frames, tiles_solved_here, tmp_path, in_memory):
    def windows(**options):
        movie = frames if in_memory else movie_file
        options |= {"roi": ((2, 24), (0, 27)), "offset": np.eye(*frames.shape[1:])}
        return [*colorme.time_lapse(movie, 100, window=40, step=15, **options)]

    shared = windows(workers=3, out=tmp_path / "out")
    assert len(tiles_solved_here) < len(shared) == 8
    stored = colorme.load(tmp_path / "out")
    for one, other, saved in zip(shared, windows(workers=1), stored, strict=True):
        np.testing.assert_array_equal([one.intensity, saved.intensity], [other.intensity] * 2)
        assert one.source == other.source


def test_frames_that_cannot_be_sent_are_solved_here(frames, tiles_solved_here):
    class Camera:
        shape = frames.shape
        dtype = frames.dtype

        def __getitem__(self, key):
            return frames[key]

        def __reduce__(self):
            raise TypeError

    assert len([*colorme.time_lapse(Camera(), 100, 229, window=20, workers=3)]) == 7


def test_they_leave_files_for_the_run_to_open(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (160, 4096))
    processes = Processes()
    before = psutil.Process().num_fds()
    try:
        processes.enlist(30, "math")
        processes._starters[0].join()
        assert len(working_children()) == 2 and psutil.Process().num_fds() - before <= 32
    finally:
        processes.stop()


def test_the_tests_can_see_a_process():
    with one_process():
        assert len(working_children()) == 1


def test_a_process_that_has_grown_stays_and_watches_its_parent(recwarn):
    # The text is run there. Its second task comes late enough for loky to look for a leak.
    task = """(
        setattr(__import__("sys"), "kept", b"x" * {} * 10**6), __import__("time").sleep({}),
        __import__("os").getpid(), __import__("threading").active_count(),
    )[2:]"""
    with one_process() as processes:
        seen = [processes.run(eval, task.format(*one)) for one in ((400, 1.2), (0, 0))]
    assert seen[0] == seen[1] and seen[0][0] != os.getpid() and seen[0][1] == 2
    assert not recwarn


def test_no_process_runs_a_script_from_the_current_folder(tmp_path):
    for name in ("signal", "random", "tempfile"):
        (tmp_path / f"{name}.py").write_text("open('ran', 'w').close()")
    start = f"{inspect.getsource(one_process)}\nwith one_process(): print(os.environ.get(NAME))"
    imports = "import os, time; from contextlib import contextmanager; NAME = 'PYTHONSAFEPATH'"
    script = tmp_path / "elsewhere/start.py"
    script.parent.mkdir()
    script.write_text(f"{imports}\nfrom colorme.workers.processes import Processes\n{start}")
    assert subprocess.check_output([sys.executable, script], cwd=tmp_path).strip() == b"None"
    subprocess.check_output([sys.executable, "-m", "colorme", "--version"], cwd=tmp_path)
    assert not (tmp_path / "ran").exists()


def test_on_windows_a_process_starts_deaf_to_ctrl_c(monkeypatch):
    windows = mock.Mock()
    monkeypatch.setattr(launching, "sys", mock.Mock(platform="win32"))
    monkeypatch.setattr(launching, "ctypes", windows)
    set_handler = windows.windll.kernel32.SetConsoleCtrlHandler
    with launching._without_interrupts():
        set_handler.assert_called_once_with(None, True)
    set_handler.assert_called_with(None, False)


@pytest.mark.parametrize("how", ["map", "map_here"])
def test_ctrl_c_is_noticed_before_the_task_ends_though_it_wakes_no_lock(how):
    """`interrupt_main` only sets a flag, as Ctrl-C does on Windows before Python 3.14."""
    noticed = threading.Event()
    in_time = []

    def task(_):
        time.sleep(0.1)
        _thread.interrupt_main()
        in_time.append(noticed.wait(20))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with start_workers(2) as workers:
        try:
            if how == "map":
                [*workers.map("support", task, [0], lambda one: (one,))]
            else:
                [*workers.map_here(task, [0])]
        except KeyboardInterrupt:
            noticed.set()
    signal.signal(signal.SIGINT, before)
    assert in_time == [True]


def test_a_small_job_starts_none(movie_file, monkeypatch):
    monkeypatch.setattr(Processes, "enlist", None)
    assert colorme.reconstruct(movie_file, **OPTIONS).verdict == "sound"


@pytest.mark.slow
def test_a_process_that_dies_costs_only_time(movie_file, tiles_solved_here):
    killed = []

    def kill(stage, done, total):
        if (stage, done) == ("support", 0):
            killed.extend(one.kill() for one in working_children())

    shared = colorme.reconstruct(movie_file, **OPTIONS, progress=kill)
    assert len(killed) == 2 and len(tiles_solved_here) == 4
    alone = colorme.reconstruct(movie_file, **OPTIONS | {"workers": 1})
    np.testing.assert_array_equal(shared.intensity, alone.intensity)


@pytest.mark.slow
def test_an_error_in_a_process_is_the_callers(frames, tiles_solved_here):
    movie = frames.astype("f4")
    movie[25:80, 3, 4] = np.nan
    with pytest.raises(colorme.InputError, match="Frame 25 holds NaN"):
        [*colorme.time_lapse(movie, 100, 229, window=20, workers=3)]
    assert not working_children()


def test_cancelling_stops_them(movie_file, tiles_solved_here):
    def cancel(stage, done, total):
        if (stage, done) == ("support", 1):
            raise InterruptedError(len(working_children()))

    with pytest.raises(InterruptedError, match="2"):
        colorme.reconstruct(movie_file, **OPTIONS, progress=cancel)
    assert not working_children()


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it signals a group of processes")
@pytest.mark.parametrize("how", ["Ctrl-C", "kill"])
def test_a_script_without_a_guard_runs_once_and_leaves_none_behind(movie_file, tmp_path, how):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, tmp_path / "script.py", movie_file, tmp_path / "out"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        assert process.stdout.readline() == "started\n"
        assert process.stdout.readline().startswith("ready")
        children = working_children(process.pid)
        if how == "kill":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=60)  # The pipes close when all have ended.
    assert len(children) == 2 and "started" not in out and not (tmp_path / "out").exists()
    if how == "Ctrl-C":
        assert (process.returncode, "Traceback" in err) == (130, False)


def reconstruct_large(path):
    memory._WORTH_PROCESSES = 0
    return colorme.reconstruct(path, **OPTIONS).verdict


def test_a_daemon_that_may_have_no_children_uses_its_threads(movie_file):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(reconstruct_large, (movie_file,)) == "sound"
