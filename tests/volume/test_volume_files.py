"""What a volume is read from, and what it is stored as."""

import json
import mmap
import os
import shlex
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import stacks
import tifffile
from studies import rows_of
from z_stacks import PLAIN, dyes, plain, small, write_imagej

import colorme
from colorme import cli
from colorme.result.volume_views import sheet_of

pytestmark = pytest.mark.usefixtures("stated_psf")
STORED = Path(__file__).parents[1] / "stored"
FLAGS = "--volume --na 1.35 --wavelength 600 --fwhm 240 --upsample 2 --workers 1 --no-refine"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = cli.main(["reconstruct", *shlex.split(line)])
        return status, *capsys.readouterr()

    return run


def flat(stack):
    return stack.swapaxes(0, 1).reshape(-1, *stack.shape[2:])


@pytest.mark.slow
def test_every_layout_gives_the_same_volume(run):
    expected = plain(small())
    write_imagej("stack.tif", small())
    write_imagej("flat.tif", flat(small()), "ZYX")
    os.mkdir("planes")
    for n in range(7):
        write_imagej(f"planes/z{n + 7}.tif", small()[:, n], "TYX")
    unordered = " ".join(sorted(map(str, Path("planes").iterdir()))).replace("\\", "/")
    lines = "stack.tif", "flat.tif --plane-frames 24 --z-step 0.2um", f"{unordered} --z-step 200"
    for line in lines:
        status, out, _ = run(f"{line} {FLAGS} -o out --overwrite")
        assert status == 0 and "in depth" in out
        stored = colorme.load("out")
        np.testing.assert_array_equal(stored.intensity, expected.intensity)
        assert stored.verdict == expected.verdict
    np.testing.assert_array_equal(plain("planes").intensity, expected.intensity)


def test_the_folder_is_calibrated_and_loads_whole(tmp_path):
    volume = plain(small(), z=[1, 2, 3, 4, 5, 6], out=tmp_path / "out", report=True)
    assert volume.z[0] == 200
    stored = colorme.load(tmp_path / "out")
    for name in ("intensity", "z", "mean", "residual"):
        np.testing.assert_array_equal(getattr(stored, name), getattr(volume, name))
    assert (stored.summary(), stored.warnings) == (volume.summary(), volume.warnings)
    with tifffile.TiffFile(tmp_path / "out/intensity.tif") as file:
        assert file.series[0].axes == "ZYX" and file.pages[0].resolution == (20, 20)
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (0.1, "um")
        assert file.imagej_metadata["max"] == pytest.approx(volume.intensity.max())
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert f"Verdict: {volume.verdict}" in page
    with pytest.raises(colorme.OutputError, match="--overwrite"):
        volume.save(tmp_path / "out")
    with pytest.raises(colorme.InputError, match="holds a volume"):
        colorme.measure_all(tmp_path / "out")
    tifffile.imwrite(tmp_path / "out/intensity.tif", volume.intensity[:5])
    with pytest.raises(colorme.InputError, match="not a whole.*volume.json"):
        colorme.load(tmp_path / "out")


def test_the_preview_colours_by_depth():
    volume = colorme.load(STORED / "volume-1")
    image = np.zeros_like(volume.intensity)
    image[0, :10, :10] = image[-1, -10:, -10:] = 1
    sheet = np.array(sheet_of(replace(volume, intensity=image)))
    assert sheet[60, 40].argmax() == 2 and sheet[620, 600].argmax() == 0
    assert sheet[60, 655].argmax() == 2 and sheet[695, 40].argmax() == 2  # from both sides


def test_a_volume_and_a_picture_never_share_a_folder(tmp_path, result):
    volume = colorme.load(STORED / "volume-1")
    volume.save(tmp_path / "volume")
    result.save(tmp_path / "picture")
    for one, folder in ((result, "volume"), (volume, "picture")):
        with pytest.raises(colorme.OutputError, match="Choose another folder"):
            one.save(tmp_path / folder, overwrite=True)


def test_stored_volumes_open_and_later_ones_are_refused(tmp_path):
    volume = colorme.load(STORED / "volume-1")
    assert volume.intensity.shape == (13, 40, 40) and volume.intensity.any() and volume.summary()
    series = colorme.load(STORED / "volume-series-1")
    assert series.intensity.shape == (1, 13, 2, 40, 40) and [*series.failures] == [(0, 1)]
    series.save(tmp_path / "copy", report=True)
    np.testing.assert_array_equal(colorme.load(tmp_path / "copy").intensity, series.intensity)
    manifest = shutil.copytree(STORED / "volume-1", tmp_path / "later") / "volume.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 2}))
    with pytest.raises(colorme.InputError, match="Upgrade colorme"):
        colorme.load(manifest.parent)


@pytest.mark.parametrize("version", [1, 2])
def test_each_stored_series_of_volumes_opens_whole(version):
    folder = STORED / f"volume-series-{version}"
    series = colorme.load(folder)
    hyperstack = tifffile.imread(folder / "intensity.tif")
    np.testing.assert_array_equal(series.intensity.squeeze(), hyperstack)
    assert [*series.failures] == [(time, 1) for time in range(series.shape[0])]
    assert series.frames[0] == (0, 24)
    assert dict(series.summary())["series"].endswith("2 channels")


@pytest.mark.slow
def test_channels_and_time_points_resume_and_are_replaced_whole(run):
    later = stacks.film(dyes() + [0, 1.5, 0], np.random.default_rng(1), 20, range(0, 13, 2), 24)
    stack = np.concatenate([small(), later])
    write_imagej("two.tif", np.stack([stack, 0 * stack], axis=2), "TZCYX")
    line = f"two.tif {FLAGS} --channel all --window 24 --drift warn -o out --report"
    status, _, err = run(line)
    assert status == 1 and "Time point 1, channel 1" in err and "over the series" in err
    series = colorme.load("out")
    assert series.shape == (2, 2) and series.verdicts[:, 1].tolist() == ["failed"] * 2
    np.testing.assert_array_equal(tifffile.imread("out/intensity.tif"), series.intensity)
    with tifffile.TiffFile("out/intensity.tif") as file:
        assert file.imagej_metadata["spacing"] == 0.1
        assert file.imagej_metadata["Ranges"] == pytest.approx((0, series.intensity.max(), 0, 1))
    rows = rows_of("out/summary.csv")
    assert [row["window"] for row in rows] == [*"0011"] and int(rows[0]["depth_resolution_nm"])
    assert run(line)[1].count("skipped") == 2
    assert "--overwrite" in run(f"{line} --drift correct")[2]

    def stop(outcome):
        raise KeyboardInterrupt

    before = series.intensity
    options = PLAIN | {"window": 24, "out": "out", "overwrite": True}
    with pytest.raises(KeyboardInterrupt):
        colorme.reconstruct_volumes("two.tif", channel=[0], on_outcome=stop, **options)
    np.testing.assert_array_equal(colorme.load("out").intensity, before)
    (steady,) = colorme.reconstruct_volumes("two.tif", channel=[0], **options)
    assert len([*Path("out").glob("t0*")]) == 2
    np.testing.assert_allclose(steady[1, 0].estimates["plane_shifts"], [[150, 0]] * 7, atol=30)
    assert "since the first time point; that was removed" in " ".join(steady[1, 0].warnings)


def test_a_series_of_volumes_has_times_frames_and_warnings(tmp_path):
    stack = np.concatenate([small(), 0.6 * small(1), small(2)[:5]])
    path = write_imagej(tmp_path / "a.tif", stack, finterval=0.5)
    (made,) = colorme.reconstruct_volumes(path, window=24, out=tmp_path / "out", **PLAIN)
    for series in (made, colorme.load(tmp_path / "out")):
        assert series.frames == [(0, 24), (24, 48)]
        assert series.times.tolist() == [0, 12]
        assert series.frame_interval == 12
        assert [text[:18] for text in series.warnings] == [
            "The light falls by",
            "Frames 48:53 were ",
        ]


def test_a_flat_stack_of_time_points():
    stack = np.concatenate([flat(small()), flat(small(1))])
    options = PLAIN | {"plane_frames": 24, "planes": 7}
    (series,) = colorme.reconstruct_volumes(stack, 100, **options)
    assert series.shape == (2, 1) and series[1, 0].frames == (168, 336)
    with pytest.raises(colorme.SettingsError, match="reconstruct_volumes"):
        plain(stack, **options)


def test_positions_and_a_batch(run):
    with tifffile.TiffWriter("places.ome.tif") as file:
        for stack in (small(), 0 * small()):
            sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.2}
            file.write(stack, photometric="minisblack", metadata={"axes": "TZYX", **sizes})
    status, _, err = run(f"places.ome.tif {FLAGS} --position all -o places")
    assert status == 1 and "Position 1" in err and colorme.load("places/position_0").shape == (1, 1)
    write_imagej("a.tif", small())
    write_imagej("b.tif", small()[:, :2])
    status, out, err = run(f"a.tif b.tif {FLAGS} -o batch")
    assert status == 1 and "b.tif gives 2 planes" in err
    assert isinstance(colorme.load("batch/a"), colorme.Volume)
    assert [row["file"] for row in rows_of("batch/summary.csv")] == ["a.tif", "b.tif"]
    assert "skipped" in run(f"a.tif b.tif {FLAGS} -o batch")[1]


def test_a_beads_file_gives_its_step(tmp_path):
    bead = write_imagej(tmp_path / "bead.tif", stacks.lens().bead(), "ZYX", spacing=0.1)
    volume = plain(small(), psf=bead, na=None, wavelength=None, fwhm=None)
    assert volume.axial_fwhm == pytest.approx(stacks.lens().axial_fwhm, rel=0.08)


def test_a_large_volume_lies_on_the_disk_and_is_the_same(tmp_path, monkeypatch):
    expected = plain(small())
    monkeypatch.setattr("colorme.steps.volume._LARGE", 0)
    volume = plain(small(), out=tmp_path / "out")
    assert isinstance(volume.intensity.base, mmap.mmap)
    assert isinstance(volume.mean.base.base, mmap.mmap)
    for one in (volume, colorme.load(tmp_path / "out")):
        np.testing.assert_array_equal(one.intensity, expected.intensity)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(colorme.ResourceError, match="on the disk of"):
        plain(small(), out=tmp_path / "other")


def test_an_interrupted_volume_writes_nothing(tmp_path):
    def progress(stage, *_):
        if stage == "volume":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        plain(small(), progress=progress, out=tmp_path / "out")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"z_step": None}, "step between the planes is unknown.*--z-step"),
        ({"z_step": 0.2}, r"0\.2 µm is 200"),
        ({"na": None, "wavelength": None}, "--na .* and --wavelength .*or a bead's z stack"),
        ({"na": None}, r"Give --na \(na=\), or"),
        ({"refractive_index": 1.33}, "needs a refractive index above it"),
        ({"light_sheet": True}, "thickness with --section"),
        ({"planes": 7}, "--plane-frames"),
        ({"z": [0, 1, 3]}, "even steps"),
        ({"resolution": True}, "Leave out --resolution"),
        ({"channel": "all"}, "reconstruct_volumes"),
        ({"psf": slice(None)}, "--psf-step"),
        ({"sample_index": 1.0}, "sample_index"),
        ({"psf": slice(None), "sample_index": 1.33}, "need the objective's NA.*--na"),
        ({"psf": 15}, "not one image"),
        ({"psf": slice(13, 18), "psf_step": 100}, "does not pass through the whole focus"),
        ({"psf": slice(3, None, 6), "psf_step": 600}, "too few planes within its focus"),
    ],
)
def test_what_is_missing_is_named(options, words):
    if "psf" in options:
        options |= {
            "psf": stacks.lens().bead()[options["psf"]],
            "fwhm": None,
            "na": None,
            "wavelength": None,
        }
    with pytest.raises(colorme.ColormeError, match=words):
        plain(small(), **options)


def test_stacks_that_do_not_fit_are_refused(run, monkeypatch):
    with pytest.raises(colorme.InputError, match="do not divide into planes of 25"):
        plain(flat(small()), plane_frames=25)
    with pytest.raises(colorme.InputError, match="gives 1 plane.*--plane-frames"):
        plain(flat(small()))
    files = [write_imagej(f"z{n}.tif", small()[:, n, n:], "TYX") for n in range(3)]
    with pytest.raises(colorme.InputError, match="z1.tif has other pixels"):
        plain(files)
    assert "Give --volume too" in run("z0.tif --z-step 200 -o out")[2]
    monkeypatch.setattr("colorme.steps.memory.available_bytes", lambda: 10_000)
    with pytest.raises(colorme.ResourceError, match="--roi"):
        plain(small())
