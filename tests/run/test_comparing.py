"""Cells that are to be compared: one model, one white, and the table of them all."""

import csv
import json
import re
import shutil

import numpy as np
import pytest
import tifffile
from studies import EMITTERS, QUICK, SHAPE, film, no_chart, rows_of, write_ome

import colorme
from colorme import cli, simulate
from colorme.run import comparable

COLUMNS_OF_0_6 = (
    "file,position,plane,channel,channel_name,window,first_frame,last_frame,frames,verdict,reasons,"
    "resolution_nm,psf_nm,total_intensity,unit,folder"
)


def model_of(result):
    return result.fwhm, result.estimates["strength"], result.estimates["diffraction"]


def scales_of(folder):
    return json.loads(
        re.search(r"const scales = (.*);", (folder / "report.html").read_text("utf-8"))[1]
    )


@pytest.fixture
def cells(tmp_path):
    """The last one has its channels the other way round."""
    paths = []
    for n, photons in enumerate((60, 150, 400)):
        channels = {"GFP": film(n, photons=photons), "RFP": film(n, photons=photons, fwhm=300)}
        names = sorted(channels, reverse=n == 2)
        stack = np.stack([channels[name] for name in names], 1)
        paths.append(write_ome(tmp_path / f"{n}.ome.tif", stack, Channel={"Name": names}))
    return paths


@pytest.mark.slow
def test_a_batch_shares_one_model_for_each_channel_in_any_order(cells, tmp_path, monkeypatch):
    options = {"channel": "all", "comparable": True, **QUICK}
    runs = []
    for name, paths in (("a", cells), ("b", cells[::-1])):
        colorme.reconstruct_files(paths, tmp_path / name, **options)
        runs.append([one for n in "012" for one in colorme.load(tmp_path / name / n)])
    np.testing.assert_array_equal(*([one.intensity for one in run] for run in runs))
    for name, width in (("GFP", 229), ("RFP", 300)):
        (model,) = {model_of(one) for one in runs[0] if one.source["channel_name"] == name}
        assert model[0] == pytest.approx(width, rel=0.05)
    own = [model_of(colorme.reconstruct(path, channel="GFP", **QUICK))[1] for path in cells]
    assert len({*own}) > 1 and model_of(runs[0][0])[1] == pytest.approx(np.median(own))
    assert {row["psf_origin"] for row in rows_of(tmp_path / "a/summary.csv")} == {"the batch"}

    fewer = colorme.reconstruct_files(
        cells[:2], shutil.copytree(tmp_path / "a", tmp_path / "c"), **options
    )
    assert "--overwrite" in fewer[0].error and "added or taken away" in fewer[0].error
    monkeypatch.setattr(comparable, "choose_model", None)
    again = colorme.reconstruct_files(cells, tmp_path / "a", **options)
    assert [one.status for one in again] == ["skipped"] * 3


def test_a_cell_that_the_shared_psf_does_not_suit_is_doubted(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for movie in (film(), film(1, fwhm=400), film(2)):
            file.write(movie, metadata={"axes": "TYX"})
    every = colorme.reconstruct_all(
        tmp_path / "a.ome.tif", 100, position="all", comparable=True, **QUICK
    )
    results = [series[0, 0, 0] for series in every]
    assert (
        len({*map(model_of, results)}) == 1 and results[0].verdict == results[2].verdict == "sound"
    )
    assert any("without --comparable" in text for text in results[1].reasons)


def test_two_comparable_batches_in_one_table_draw_a_warning(cells, tmp_path, caplog):
    for path in cells[:2]:
        assert not caplog.text
        colorme.reconstruct_files([path], tmp_path / "out", channel=0, comparable=True, **QUICK)
    assert "each shared another PSF" in caplog.text


@pytest.mark.slow
def test_the_reports_of_a_batch_share_a_white_that_can_be_typed(
    cells, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr("colorme.result.report.result_page._chart", no_chart)
    out = tmp_path / "out"
    line = ["reconstruct", *map(str, cells[1:]), "--channel=all", "--upsample=2", "-o", str(out)]
    assert cli.main([*line, "--white=9"]) == 1 and "--report" in capsys.readouterr().err
    assert cli.main([*line, "--report"]) == 0
    dim, bright = scales_of(out / "1"), scales_of(out / "2")[::-1]
    assert [one["white"] for one in dim] == [one["own"] for one in bright]
    assert dim[0]["own"] < dim[0]["white"] / 2 and dim[0]["origin"] == "shared"
    capsys.readouterr()
    assert cli.main([*line, "--report", "--white=120/80,5"]) == 0
    assert "done" not in capsys.readouterr().out
    assert [one["white"] for one in scales_of(out / "2")] == [80.5, 120]
    assert scales_of(out / "1/z0_c1/frames_000000")[0]["white"] == 80.5
    assert cli.main([*line, "--report", "--white=1/2/3"]) == 1
    assert "each of the 2 channels" in capsys.readouterr().err
    assert str(tmp_path) not in (out / "1/report.html").read_text("utf-8")
    colorme.reconstruct(film(), 100, 229, out=tmp_path / "one", report=True, white=7, **QUICK)
    assert scales_of(tmp_path / "one")[0]["white"] == 7


@pytest.mark.parametrize("background", ["steady", "bleaching"])
def test_a_cell_that_only_bleaches_faster_has_the_same_first_frame(background):
    ramp = np.linspace(200, 900, SHAPE[1])
    found = []
    for life in (1e9, 80):
        fall = np.exp(-np.arange(100) / life)[:, None, None] if background == "bleaching" else 1
        movie = film(frames=100, bleach_time=life) + fall * ramp
        found.append(colorme.reconstruct(movie, 100, 229, **QUICK).estimates)
    steady, bleached = found
    assert bleached["total_intensity"] < 0.62 * steady["total_intensity"]
    assert bleached["initial_intensity"] == pytest.approx(steady["initial_intensity"], rel=0.05)
    assert [one["bleaching"] for one in found] == pytest.approx([0, 0.71], abs=0.04)


def test_bleaching_that_levels_off_is_followed_to_the_first_frame():
    dye = simulate.DYES["switchable"] | {"psf": "airy", "photons": 150}
    fast = simulate.movie(EMITTERS, SHAPE, 300, rng=1, **dye | {"bleach_time": 30}).movie
    lasting = film(frames=300)
    both, alone = (
        colorme.reconstruct(one, 100, 229, **QUICK).estimates for one in (fast + lasting, lasting)
    )
    assert both["initial_intensity"] == pytest.approx(2 * alone["total_intensity"], rel=0.06)


def test_the_table_tells_cells_and_their_settings_apart(tmp_path):
    stage = {"PositionX": [12.5] * 30, "PositionY": [-3] * 30}
    out = tmp_path / "out"
    for group, options in (("control", {}), ("treated", {"ridge": 0.2, "preset": "points"})):
        path = write_ome(
            tmp_path / group / "cell.ome.tif", film(bleach_time=60), np.arange(30) / 10,
            Plane=stage, AcquisitionDate="2026-03-01T10:20:30",
        )  # fmt: skip
        colorme.reconstruct_files(
            [path, tmp_path / f"no {group}.tif"], out, frames=(5, 30), **QUICK | options
        )
    control, treated, *absent = rows_of(out / "summary.csv")
    assert treated["path"] == str(path) and control["changed_settings"] == "upsample = 2"
    assert treated["changed_settings"] == "preset = points; upsample = 2; ridge = 0.2"
    names = "date", "seconds", "stage_x_um", "stage_y_um"
    assert [control[name] for name in names] == ["2026-03-01T10:20:30", "0.5", "12.5", "-3"]
    estimates = colorme.load(out / control["folder"]).estimates
    for name in ("strength", "bleaching", "initial_intensity"):
        assert float(control[name]) == pytest.approx(estimates[name], rel=0.01)
    assert [row["file"] for row in absent] == ["no control.tif", "no treated.tif"]
    shutil.copy(path, tmp_path / "no control.tif")
    colorme.reconstruct_files([tmp_path / "no control.tif"], out, **QUICK)
    assert [row["file"] for row in rows_of(out / "summary.csv") if row["verdict"] == "failed"] == [
        "no treated.tif"
    ]


@pytest.mark.parametrize("more, ours", [("", True), (",period_nm", True), (",group", False)])
def test_the_table_of_an_earlier_release_is_renewed_and_an_edited_one_kept(tmp_path, more, ours):
    header = (COLUMNS_OF_0_6 + more).split(",")
    with (tmp_path / "summary.csv").open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([header, ["failed"] * len(header)])
    colorme.reconstruct_files([write_ome(tmp_path / "in/a.ome.tif", film())], tmp_path, **QUICK)
    assert ("path" in rows_of(tmp_path / "summary.csv")[0]) == ours
    assert (tmp_path / "colorme_summary.csv").exists() != ours
