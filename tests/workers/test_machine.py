import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from colorme.workers import machine
from colorme.workers.machine import one_blas_thread

V2 = {
    "cgroup": "0::/slurm/job_7/step_0\n",
    "mountinfo": "30 23 0:26 / {root} rw shared:4 - cgroup2 cgroup2 rw\n",
    "slurm/job_7/step_0/memory.max": "max\n",
    "slurm/job_7/step_0/cpu.max": "max 100000\n",
    "slurm/job_7/memory.max": "900000000\n",
    "slurm/job_7/memory.current": "700000000\n",
    "slurm/job_7/memory.stat": "anon 1\nactive_file 100000000\ninactive_file 200000000\n",
    "slurm/job_7/cpu.max": "250000 100000\n",
}
V1_CONTAINER = {
    "cgroup": "5:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc\n",
    "mountinfo": "30 23 0:26 /docker/abc {root}/memory rw - cgroup cgroup rw,memory\n"
    "31 23 0:27 /docker/abc {root}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n",
    "memory/memory.limit_in_bytes": "900000000\n",
    "memory/memory.usage_in_bytes": "700000000\n",
    "memory/memory.stat": "total_active_file 100000000\ntotal_inactive_file 200000000\n",
    "cpu/cpu.cfs_quota_us": "250000\n",
    "cpu/cpu.cfs_period_us": "100000\n",
}


@pytest.mark.parametrize("files", [V2, V1_CONTAINER], ids=["a job", "a container"])
def test_limits_follow_the_own_cgroup(tmp_path, monkeypatch, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.format(root=tmp_path))
    monkeypatch.setattr(machine, "_OWN_PROCESS", tmp_path)
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (machine.usable_cores(), machine.available_bytes()) == (3, 500_000_000)


@pytest.mark.parametrize("system, gigabytes", [("darwin", 12), ("win32", 2)])
def test_macos_can_give_all_memory_that_is_not_wired(tmp_path, monkeypatch, system, gigabytes):
    memory = SimpleNamespace(total=16 * 10**9, available=2 * 10**9, wired=3 * 10**9)
    monkeypatch.setattr(machine.psutil, "virtual_memory", lambda: memory)
    monkeypatch.setattr(machine, "sys", SimpleNamespace(platform=system))
    monkeypatch.setattr(machine, "_OWN_PROCESS", tmp_path)
    own = SimpleNamespace(rss=10**9, vms=10**9)
    monkeypatch.setattr(machine.psutil.Process, "memory_info", lambda _: own)
    assert machine.available_bytes() == gigabytes * 10**9


OVERLAPPING_SOLVES = """
import signal, time
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from scipy import sparse
from colorme.intensity.quadratic import _minimise

def solve(size):
    hessian = sparse.diags([-1, 2.001, -1], [-1, 0, 1], (size, size), format="csc")
    _minimise(hessian, np.sin(np.arange(size) / 50), 1e-5)

signal.signal(signal.SIGINT, signal.default_int_handler)
with ThreadPoolExecutor(4) as threads:
    list(threads.map(solve, [3000, 500, 5000, 1000] * 6))
try:
    signal.raise_signal(signal.SIGINT)
    time.sleep(0.2)
except KeyboardInterrupt:
    print("interrupted")
"""


def test_ctrl_c_outlives_overlapping_solves():
    assert b"interrupted" in subprocess.check_output([sys.executable, "-c", OVERLAPPING_SOLVES])


def test_runs_that_overlap_give_blas_its_threads_back():
    def counts():
        return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

    np.ones((2, 2)) @ np.ones(2)
    with threadpool_limits(2, "blas"):
        before = counts()
        if before != {2}:
            pytest.skip("this BLAS, such as Apple's Accelerate, lets no threads be set")
        first = one_blas_thread()
        second = one_blas_thread()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == before
