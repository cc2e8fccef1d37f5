import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import colorme
from colorme import cli, settings
from colorme.steps import stream


@pytest.fixture
def run(result, capsys, tmp_path, monkeypatch):
    """`result` has compiled the kernels, so no command needs to say that it does."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = cli.main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_demo_prints_its_scores(run, tmp_path):
    status, out, err = run("demo -o out")
    assert (status, err) == (0, "")
    assert float(out.split("image error")[1].split()[0]) < 0.25
    expected = {
        "intensity.tif",
        "variance.tif",
        "support.tif",
        "background.tif",
        "result.json",
        "preview.png",
    }
    assert expected <= set(os.listdir(tmp_path / "out"))


def test_a_calibrated_file_needs_no_option(run, movie_file):
    status, out, _ = run("reconstruct movie.tif -o out")
    assert status == 0 and "100 nm (ImageJ metadata)" in out and "measured from the movie" in out
    np.testing.assert_array_equal(
        colorme.load("out").intensity, colorme.reconstruct(movie_file).intensity
    )


def test_every_setting_has_a_flag(run, movie_file):
    text = run("reconstruct --help-all")[1]
    assert [name for name in settings.NAMES if f"--{name.replace('_', '-')}" not in text] == []
    run(
        "reconstruct movie.tif -o out --fwhm 229,240 --no-refine --mu 0.3 --frames 10: --roi :20,4:"
    )
    result = colorme.load("out")
    assert (result.fwhm, result.settings["refine"], result.estimates["mu"]) == (
        (229, 240),
        False,
        0.3,
    )
    assert (result.source["frames"], result.source["roi"]) == ([10, 150], [[0, 20], [4, 30]])


@pytest.mark.parametrize(
    "line, words",
    [
        ("reconstruct absent.tif -o out", "does not exist"),
        ("reconstruct movie.tif -o out --pixel-size 0.1", "in nm"),
        ("reconstruct movie.tif -o out --frames 5", "START:STOP"),
        ("reconstruct movie.tif -o out --step 5", "--window"),
        ("reconstruct movie.tif -o out --window 500", "fewer than a window"),
        ("reconstruct movie.tif -o movie.tif", "not a folder"),
        ("reconstruct movie.tif -o movie.tif/out", "not a folder"),
        ("reconstruct movie.tif", "--out"),
        ("info absent.tif", "does not exist"),
    ],
)
def test_a_refusal_is_one_line_and_comes_before_the_work(run, movie_file, monkeypatch, line, words):
    monkeypatch.setattr(stream, "one_pass", None)
    status, out, err = run(line)
    assert status != 0 and out == "" and words in err and err.count("\n") == 1
    assert os.listdir() == ["movie.tif"]


def test_a_result_is_replaced_only_on_request(run, movie_file):
    assert run("reconstruct movie.tif -o out -q") == (0, "", "")
    status, _, err = run("reconstruct movie.tif -o out --upsample 2")
    assert status == 1 and "--overwrite" in err and colorme.load("out").settings["upsample"] == 4
    assert run("reconstruct movie.tif -o out --upsample 2 --overwrite")[0] == 0
    assert colorme.load("out").settings["upsample"] == 2


def test_info(run, movie_file, frames):
    status, out, _ = run("info movie.tif")
    assert status == 0
    assert all(text in out for text in ("150 of 24×30", "uint16", "100 nm (ImageJ", "0.01 s"))
    tifffile.imwrite("two.tif", np.stack([frames] * 2, 1), imagej=True, metadata={"axes": "TCYX"})
    status, out, _ = run("info two.tif")
    assert status == 0 and "T=150 C=2 Y=24 X=30" in out and "--channel" in out


def test_a_batch_goes_on_past_a_bad_file_and_resumes(run, movie_file, tmp_path):
    (tmp_path / "bad.tif").write_text("rubbish")
    (tmp_path / "day2").mkdir()
    (tmp_path / "day2/movie.tif").write_bytes(movie_file.read_bytes())
    line = "reconstruct bad.tif movie.tif day2/movie.tif -o out"
    status, out, err = run(line)
    assert status == 1 and out.count("done") == 2 and "bad.tif" in err
    assert len(list(tmp_path.glob("out/*/result.json"))) == 2
    (tmp_path / "bad.tif").write_bytes(movie_file.read_bytes())
    status, out, _ = run(line)
    assert (status, out.count("done"), out.count("skipped")) == (0, 1, 2)
    os.utime(movie_file, (0, 0))
    assert run(line)[2].count("--overwrite") == 1
    assert run(line + " --lam 0.01")[2].count("--overwrite") == 3
    assert run(line + " --lam 0.01 --overwrite")[1].count("done") == 3


def test_a_time_lapse_is_written_as_it_goes_and_resumes(run, movie_file, frames, tmp_path):
    windows = colorme.time_lapse(movie_file, fwhm=229.0, window=70, step=40, out="out")
    next(windows)
    windows.close()
    assert os.listdir("out") == ["frames_000000"]
    status, out, _ = run("reconstruct movie.tif --fwhm 229 --window 70 --step 40 -o out")
    assert (status, out.count("skipped"), out.count("done")) == (0, 1, 2)
    with Image.open("out/intensity.tif") as series:
        assert series.n_frames == 3 and {"frames=3", "finterval=0.4"} <= set(
            series.tag_v2[270].split()
        )
        series.seek(2)
        np.testing.assert_array_equal(
            np.asarray(series),
            list(colorme.time_lapse(frames, 100, 229, window=70, step=40))[2].intensity,
        )
    assert json.loads((tmp_path / "out/time_lapse.json").read_text())["format_version"] == 2


def test_windows_share_one_measured_width(frames):
    assert len({result.fwhm for result in colorme.time_lapse(frames, 100, window=50)}) == 1


def test_help_does_not_load_the_numerics():
    code = (
        "import sys, colorme.cli.parsers as p; p.build_parser(); sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_closed_pipe_gives_no_traceback(movie_file):
    command = [sys.executable, "-m", "colorme", "info", movie_file]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_ctrl_c_exits_with_130_and_writes_nothing(run, movie_file, monkeypatch):
    monkeypatch.setattr(
        stream, "one_pass", lambda *_: signal.default_int_handler(signal.SIGINT, None)
    )
    status, _, err = run("reconstruct movie.tif -o out")
    assert (status, "Interrupted" in err, os.listdir()) == (130, True, ["movie.tif"])


def test_patterns_that_the_shell_left_alone(run, movie_file, frames, tmp_path):
    for folder in ("day1", "frames"):
        (tmp_path / folder).mkdir()
    for name in ("a", "b"):
        (tmp_path / f"day1/{name}.tif").write_bytes(movie_file.read_bytes())
        np.save(f"day1/{name}.npy", frames)
    for n, frame in enumerate(frames[:40]):
        tifffile.imwrite(f"frames/{n}.tif", frame)
    for suffix in ("tif", "npy"):
        assert run(f"reconstruct day1/*.{suffix} --pixel-size 100 -o {suffix}")[0] == 0
        assert sorted(os.listdir(suffix)) == ["a", "b", "summary.csv"]
    assert run("reconstruct frames/*.tif --pixel-size 100 --fwhm 229 -o one")[0] == 0
    assert colorme.load("one").estimates["frames"] == 40


def test_the_command_uses_public_names_alone():
    sources = "".join(path.read_text("utf-8") for path in Path(cli.__file__).parent.glob("*.py"))
    assert set(re.findall(r"\bcolorme\.(\w+)", sources)) <= {*colorme.__all__, "__version__"}


def test_help_opens_with_examples_and_keeps_the_methods_options_apart(run):
    status, short, _ = run("reconstruct --help")
    flags = {option.flag for option in colorme.OPTIONS.values()}
    assert status == 0 and short.index("examples:") < short.index("positional arguments")
    everyday = [
        "overwrite",
        "report",
        "pixel-size",
        "fwhm",
        "channel",
        "frames",
        "drift",
        "window",
        "volume",
    ]
    listed = set(re.findall(r"^  (--[\w-]+)", short, re.MULTILINE))
    assert flags & listed == {f"--{name}" for name in everyday} and "--ridge" not in short
    assert flags & set(re.findall(r"--[\w-]+", short)) - listed == {"--na", "--wavelength"}
    status, full, _ = run("reconstruct --help-all")
    assert status == 0 and flags <= set(re.findall(r"--[\w-]+", full))


def test_samples_replace_no_file_unasked(run, tmp_path):
    (tmp_path / "beads.tif").write_text("mine")
    status, _, err = run("samples -o .")
    assert (status, "--overwrite" in err, os.listdir()) == (1, True, ["beads.tif"])
