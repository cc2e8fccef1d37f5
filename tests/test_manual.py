"""The manual's examples run, and its lists are those of the code."""

import re
import shlex
import tomllib
from pathlib import Path

import matplotlib
import pytest
from studies import rows_of

import colorme
from colorme import cli
from colorme.read.formats import FORMATS

ROOT = Path(__file__).parents[1]


def text_of(name):
    return (ROOT / name).read_text("utf-8")


def blocks_of(name):
    return re.findall(r"```(\w*)\n(.*?)```", text_of(name), re.DOTALL)


@pytest.fixture
def run_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")

    def run(name):
        variables = {}
        for _, code in blocks_of(f"docs/examples/{name}.md"):
            exec(code, variables)
        assert Path(f"{name}.png").is_file() and (ROOT / f"docs/examples/{name}.png").is_file()
        return variables

    return run


def test_a_first_movie(run_example):
    found = run_example("first_movie")
    assert found["result"].verdict == "sound" and found["error"] < 0.25
    assert found["light"] == pytest.approx(1, abs=0.05)


def test_the_papers_benchmark(run_example):
    """The paper's 0.66 is a mean, and is tested as one on its own scene, in test_public_data.py."""
    published, *ours = run_example("paper_benchmark")["scores"].values()
    assert min(ours) > 0.66
    assert 0 < published < min(ours)


def test_your_own_solver(run_example):
    errors = run_example("own_solver")["errors"]
    assert errors["colorme"] < errors["lasso"] < 0.5


@pytest.mark.slow
def test_the_tutorial_runs_from_top_to_bottom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = {}
    for language, code in blocks_of("docs/tutorial.md"):
        if language == "python":
            exec(code, variables)
        else:
            for line in code.splitlines():
                assert cli.main(shlex.split(line)[1:]) == 0
    assert variables["result"].verdict == variables["series"].verdict == "sound"
    assert variables["line"].peaks and not variables["line"].warnings
    assert Path("results/summary.csv").read_text("utf-8-sig").count(",sound,") == 2
    assert {row["verdict"] for row in rows_of("study/summary.csv")} == {"sound"}
    cargo = [row for row in rows_of("measurements.csv") if row["channel_name"] == "cargo"]
    for group, offset, least, most in (("control", 0, 0.9, 1), ("treated", 80, 0, 0.5)):
        own = [row for row in cargo if Path(row["path"]).parent.name == group]
        offsets = [float(row["offset_nm"]) for row in own if row["kind"] == "line"]
        assert offsets == pytest.approx([offset] * 6, abs=10)
        assert all(least < float(row["pearson"]) < most for row in own if row["kind"] != "line")


def test_the_citation_and_the_changelog_have_this_version():
    assert f"\n## {colorme.__version__}\n" in text_of("CHANGELOG.md")
    assert f"\nversion: {colorme.__version__}\n" in text_of("CITATION.cff")


def test_every_formats_extra_exists_and_is_named():
    extras = tomllib.loads(text_of("pyproject.toml"))["project"]["optional-dependencies"]
    for extra in {one.extra for one in FORMATS} - {None}:
        assert extras[extra]
        assert f"`{extra}`" in text_of("README.md") and f"`{extra}`" in text_of("docs/formats.md")


def test_napari_offers_every_format():
    patterns = re.findall(r'"\*(\.\w+)"', text_of("colorme/napari_plugin/napari.yaml"))
    assert {suffix for one in FORMATS for suffix in one.suffixes} == set(patterns) - {".ome"}
