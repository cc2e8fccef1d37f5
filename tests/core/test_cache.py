import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import colorme

PROBE = """
from .jit import kernel
from .probe_part import part

@kernel
def probe():
    return part()
"""


@pytest.fixture
def install(tmp_path):
    """Gives a function that installs a kernel whose helper, in another file, returns a value."""
    core = tmp_path / "core"
    core.mkdir()
    shutil.copy(Path(colorme.__file__).parent / "_core/jit.py", core)
    (core / "probe.py").write_text(PROBE)
    helper = "from .jit import helper\n@helper\ndef part():\n    return {}\n"
    return lambda value: (core / "probe_part.py").write_text(helper.format(value))


def call(folder):
    """The kernel's value in a new process, and whether it came from the cache."""
    command = [sys.executable, "-B", "-c", "from core.probe import probe; print(probe())"]
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1", "NUMBA_CACHE_DIR": ""}
    output = subprocess.check_output(command, cwd=folder, env=environment, text=True)
    return int(output.split()[-1]), "data loaded" in output


@pytest.mark.slow
def test_an_upgrade_of_any_file_renews_the_kernels(tmp_path, install):
    install(1)
    assert [call(tmp_path), call(tmp_path)] == [(1, False), (1, True)]
    install(2)
    assert call(tmp_path) == (2, False)
    assert len(list(tmp_path.glob("core/__pycache__/*.nbi"))) == 1


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_rebuilt(tmp_path, install, suffix):
    install(1)
    call(tmp_path)
    (path,) = tmp_path.glob(f"core/__pycache__/*.{suffix}")
    content = path.read_bytes()
    path.write_bytes(content[:100] + bytes(200) + content[300:])
    assert [call(tmp_path), call(tmp_path)] == [(1, False), (1, True)]


@pytest.mark.slow
def test_the_command_says_that_it_compiles_and_narrow_vectors_give_the_same(
    movie_file, result, tmp_path
):
    """Most CPUs have 8 lanes, whatever this one has."""
    code = """
import sys
from unittest.mock import patch
from colorme.cli import main
with patch("llvmlite.binding.get_host_cpu_features", dict):
    import colorme._core.simd as simd
assert simd.LANES == 8
sys.exit(main())
"""
    command = [sys.executable, "-c", code, "reconstruct", movie_file, "--fwhm=229", "--overwrite"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (
        subprocess.run(
            [*command, "-o", tmp_path / "out"], env=environment, capture_output=True, check=True
        ).stderr
        for _ in range(2)
    )
    assert first.count(b"Compiling") == 1 and second == b""
    narrow = colorme.load(tmp_path / "out").intensity
    assert np.linalg.norm(narrow - result.intensity) < 0.005 * np.linalg.norm(narrow)


@pytest.mark.slow
def test_compiling_is_shown_beside_the_bars_and_otherwise_only_logged(tmp_path, install):
    install(1)
    for shown in (False, True):
        shutil.rmtree(tmp_path / "core/__pycache__", ignore_errors=True)
        code = "from colorme.workers.progress import bars; from core.probe import probe; "
        code += "shown = bars(); shown.__enter__(); probe()" if shown else "probe()"
        done = subprocess.run(
            [sys.executable, "-B", "-c", code], cwd=tmp_path, capture_output=True, check=True,
            env=os.environ | {"NUMBA_CACHE_DIR": ""},
        )  # fmt: skip
        assert (b"Compiling" in done.stderr) == shown


def test_kernels_run_where_nothing_can_be_cached(tmp_path):
    code = """
import numba.core.caching as caching
def unwritable(self): raise PermissionError
caching._CacheLocator.ensure_cache_path = unwritable
from colorme.optics.imaging import Imaging
import numpy
print(round(Imaging.of((20, 20), (1, 1), 1).blur(numpy.ones((20, 20)))[10, 10], 6))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).stdout == b"1.0\n"


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on a file's size to set")
def test_kernels_run_where_the_cache_cannot_be_filled(tmp_path, install):
    install(7)
    code = "from core.probe import probe; import resource as r; "
    code += "r.setrlimit(r.RLIMIT_FSIZE, (2000, 2000)); print(probe(), probe())"
    environment = os.environ | {"NUMBA_CACHE_DIR": ""}
    output = subprocess.check_output(
        [sys.executable, "-B", "-c", code], cwd=tmp_path, env=environment
    )
    assert output.split() == [b"7", b"7"]
    assert [call(tmp_path), call(tmp_path)] == [(7, False), (7, True)]
