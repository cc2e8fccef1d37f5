import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import vendors
from scipy import ndimage

import colorme
from colorme import cli


def rows_of(path):
    assert Path(path).read_bytes().startswith(b"\xef\xbb\xbffile,")
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_batch_prints_and_tabulates_each_verdict(tmp_path, frames, result, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("=SUM(1), µ.tif", frames)
    tifffile.imwrite("bad.tif", ndimage.gaussian_filter(frames.astype("f4"), (0, 0.8, 0.8)))
    line = [
        "reconstruct",
        "--pixel-size=100",
        "--fwhm=229",
        "-o",
        "out",
        "=SUM(1), µ.tif",
        "bad.tif",
    ]
    for status in ("done", "skipped"):
        assert cli.main(line) == 0
        out = capsys.readouterr().out
        assert f"{status}, sound: =SUM" in out and f"{status}, not to be used: bad.tif" in out
    assert cli.main([*line, "absent.tif", "-q"]) == 1
    assert "bad is not to be used" in capsys.readouterr().err
    good, bad, absent = rows_of("out/summary.csv")
    assert (good["file"], good["folder"]) == ("'=SUM(1), µ.tif", "'=SUM(1), µ")
    assert [good[name] for name in ("verdict", "frames", "psf_nm")] == ["sound", "150", "229"]
    assert int(good["resolution_nm"]) == round(result.resolution)
    assert (int(good["period_nm"]), bad["period_nm"]) == (round(result.period), "")
    assert float(good["total_intensity"]) == pytest.approx(result.intensity.sum(), rel=1e-5)
    assert (bad["verdict"], bad["resolution_nm"]) == ("not to be used", "")
    assert bad["reasons"] == " ".join(colorme.load("out/bad").reasons)
    assert absent["verdict"] == "failed" and "does not exist" in absent["reasons"]


@pytest.mark.slow
def test_a_row_for_each_position_plane_channel_and_window(tmp_path, frames, capsys):
    stack = np.broadcast_to(frames[:40, None, None, :12, :12], (40, 2, 2, 12, 12))
    for name in "ab":
        vendors.lif(tmp_path / f"{name}.lif", stack, stack)
    line = f"reconstruct {tmp_path}/*.lif -o {tmp_path}/out --fwhm 229 --window 20 --upsample 2"
    assert cli.main([*line.split(), "--channel=all", "--z=all", "--position=all"]) == 0
    assert capsys.readouterr().out.count("done, ") == 32
    names = "position", "window", "plane", "channel"
    for folder, count in (("out", 32), ("out/a", 16), ("out/a/position_0", 8)):
        rows = rows_of(tmp_path / folder / "summary.csv")
        places = [tuple(int(row[name]) for name in names) for row in rows]
        assert places == ([*np.ndindex(2, 2, 2, 2)] * 2)[:count]


def test_a_table_of_the_users_is_kept_and_a_locked_one_fails_nothing(
    tmp_path, movie_file, caplog, monkeypatch
):
    def run():
        return colorme.reconstruct_files([movie_file], out, fwhm=229)[0].verdict

    shutil.copytree(
        Path(__file__).parents[1] / "stored/series-1", (out := tmp_path / "out") / "old"
    )
    (out / "summary.csv").write_text("mine")
    assert run() == "sound" and (out / "summary.csv").read_text() == "mine"
    totals = [float(row["total_intensity"]) for row in rows_of(out / "colorme_summary.csv")[1:]]
    assert totals == pytest.approx([one.intensity.sum() for one in colorme.load(out / "old")], 1e-5)

    def locked(*_):
        raise PermissionError(13, "in use")

    monkeypatch.setattr("os.replace", locked)
    assert run() == "sound" and "summary was not written" in caplog.text


def test_a_table_without_the_period_is_renewed_in_place(tmp_path, movie_file):
    """As 0.6 wrote it."""
    colorme.reconstruct_files([movie_file], tmp_path / "out", fwhm=229)
    table = tmp_path / "out/summary.csv"
    rows = [[*rows_of(table)[0]][:-1], [*rows_of(table)[0].values()][:-1]]
    with table.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows(rows)
    colorme.reconstruct_files([movie_file], tmp_path / "out", fwhm=229)
    assert rows_of(table)[0]["period_nm"] and not (tmp_path / "out/colorme_summary.csv").exists()


def test_a_series_has_the_verdict_of_its_worst_result_however_rare(tmp_path, frames):
    movie = np.concatenate([frames, frames[::-1], frames]).astype("f4")
    movie[300:] = ndimage.gaussian_filter(movie[300:], (0, 0.8, 0.8))
    colorme.reconstruct_all(movie, 100, 229, window=150, out=tmp_path)
    series = colorme.load(tmp_path)
    assert series.verdicts.ravel().tolist() == ["sound", "sound", "not to be used"]
    assert series.verdict == "not to be used"
    assert series.summary()[0] == ("verdict", "not to be used in 1 of 3 results")


def test_a_series_counts_reasons_by_their_kind_whatever_their_figures(tmp_path, frames):
    colorme.reconstruct_all(frames, 100, 229, window=50, offset=5000, out=tmp_path)
    series = colorme.load(tmp_path)
    assert len({one.reasons[0] for one in series}) > 1
    assert ("reason", "the offset is too high (3)") in series.summary()
