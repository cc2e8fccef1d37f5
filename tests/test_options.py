import inspect
import os
import subprocess
import sys
from pathlib import Path

import pytest

import colorme
from colorme.options import Options
from colorme.settings import NAMES

ENTRY_POINTS = ["reconstruct", "time_lapse", "reconstruct_files", "find_support", "accumulate"]


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_help_explains_each_option_with_its_one_default(name):
    function = getattr(colorme, name)
    parameters = inspect.signature(function).parameters
    assert {"channel", "workers"} <= set(parameters)
    for name in set(parameters) & set(colorme.OPTIONS):
        assert f"\n{name} : " in function.__doc__
        assert parameters[name].default in (colorme.OPTIONS[name].default, inspect.Parameter.empty)


def test_every_setting_is_a_typed_keyword():
    assert set(NAMES) <= set(Options.__annotations__)


@pytest.mark.slow
def test_mypy_rejects_a_misspelt_option(tmp_path):
    pytest.importorskip("mypy")
    calls = ["upsample=2, drift='correct', roi=((0, 9), (0, 9))", "upsampel=2", "drift='fix'"]
    code = "import colorme\n" + "".join(f"colorme.reconstruct('a', {c})\n" for c in calls)
    (tmp_path / "use.py").write_text(code)
    # These take most of the time to read, and have no part in the options.
    heavy = "numba.*,napari.*,qtpy.*,dask.*,distributed.*,matplotlib.*,zarr.*,xarray.*,pandas.*"
    (tmp_path / "mypy.ini").write_text(f"[mypy]\n[mypy-{heavy}]\nfollow_imports = skip\n")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "use.py"]
    home = {"MYPYPATH": str(Path(colorme.__file__).parents[1])}
    output = subprocess.run(
        command, cwd=tmp_path, env=os.environ | home, capture_output=True, text=True
    ).stdout
    lines = {line.split(":")[1] for line in output.splitlines() if ": error" in line}
    assert lines == {"3", "4"}, output
