"""Jobs that each take one file, and save into one folder at the same time."""

import pytest
from studies import QUICK, film, no_chart, rows_of, write_ome

import colorme
from colorme import cli
from colorme.result import overview

FLAT = QUICK | {"fwhm": 229, "refine": False}


def job(path, out, **options):
    (outcome,) = colorme.reconstruct_files([path], out, **FLAT | options)
    return outcome


def once(action):
    """A listener that acts when it is first called."""
    pending = [action]
    return lambda *_: pending and pending.pop()()


def test_the_command_gives_a_single_movie_its_own_folder(tmp_path):
    for n in range(2):
        path = write_ome(tmp_path / f"cell{n}.tif", film(n))
        flags = ["--batch", "--fwhm", "229", "--no-refine", "-q"]
        assert cli.main(["reconstruct", str(path), "-o", str(tmp_path / "out"), *flags]) == 0
    assert [row["folder"] for row in rows_of(tmp_path / "out/summary.csv")] == ["cell0", "cell1"]


@pytest.mark.parametrize("overwrite", [False, True])
def test_movies_of_one_name_that_run_at_once_are_both_kept(tmp_path, overwrite):
    control, treated = (write_ome(tmp_path / f"{n}/cell.tif", film(n)) for n in range(2))
    out = tmp_path / "out"
    meanwhile = once(lambda: job(treated, out, overwrite=overwrite))
    assert job(control, out, progress=meanwhile, overwrite=overwrite).status == "done"
    assert {row["path"] for row in rows_of(out / "summary.csv")} == {str(control), str(treated)}
    assert [job(path, out).status for path in (treated, control)] == ["skipped"] * 2
    assert not any(out.glob(".*"))


def test_too_many_whites_are_refused_for_a_finished_file_too(tmp_path, monkeypatch):
    monkeypatch.setattr("colorme.result.report.result_page._chart", no_chart)
    path = write_ome(tmp_path / "a.tif", film())
    job(path, tmp_path / "out", report=True)
    assert "Give one white" in job(path, tmp_path / "out", report=True, white="1/2").error


def test_the_table_that_is_written_last_holds_what_was_saved_meanwhile(tmp_path, monkeypatch):
    first, second = (write_ome(tmp_path / f"{n}.tif", film(n)) for n in range(2))
    meanwhile = once(lambda: job(second, tmp_path / "out"))
    write_table = overview.write_table

    def late(*arguments):
        meanwhile()
        write_table(*arguments)

    monkeypatch.setattr(overview, "write_table", late)
    job(first, tmp_path / "out")
    assert [row["file"] for row in rows_of(tmp_path / "out/summary.csv")] == ["0.tif", "1.tif"]


def test_two_runs_of_one_series_are_never_mixed(tmp_path):
    path = write_ome(tmp_path / "a.tif", film())
    options = FLAT | {"window": 15, "out": tmp_path / "out", "overwrite": True}
    meanwhile = once(lambda: colorme.reconstruct_all(path, gain=2, **options))
    with pytest.raises(colorme.OutputError, match="Another run has"):
        colorme.reconstruct_all(path, on_outcome=meanwhile, **options)
    assert [one.settings["gain"] for one in colorme.load(tmp_path / "out")] == [2, 2]


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({}, "result"),
        ({"window": 20}, "time lapse"),
        ({"z": [0, 1], "window": 20}, "series"),
        ({"volume": True, "z": [0, 1, 2]}, "volume"),
        ({"volume": True, "planes": 7}, "volume series"),
        ({"volume": True, "position": "all"}, "volume series"),
    ],
)
def test_the_kind_of_run(options, kind):
    assert colorme.kind_of_run("cell.tif", **options) == kind
