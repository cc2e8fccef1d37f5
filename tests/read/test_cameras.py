"""What is peculiar to each camera's format."""

import re
import struct

import imageio.v3 as imageio
import liffile
import mrc
import nd2
import numpy as np
import pytest
import sif_parser
import tifffile
import vendors
import writers
from test_every_format import STACK, cured, named_zarr, zeiss
from test_tiff import read

import colorme
from colorme import cli
from colorme.read.times import Clock

ONE = STACK[:, :1, :1]


@pytest.mark.parametrize(
    "name, options, reference, pixel_size, interval",
    [
        ("vendor/measurement.sif", {}, lambda path: sif_parser.np_open(path)[0], None, 3.0221),
        ("vendor/test_000_.SPE", {}, lambda path: imageio.imread(path, index=...), None, None),
        ("vendor/toxo.dv", {"channel": 1}, lambda path: mrc.imread(path)[1], 132.6, None),
        ("vendor/wavelength_sweep.lif", {"position": 0}, liffile.imread, 104.8, None),
        ("vendor/testdata.raw", {}, lambda p: np.fromfile(p, "<u2").reshape(-1, 32, 32), 160, None),
        ("vendor/scanimage3.tif", {}, tifffile.imread, None, 1 / 8.138),
        ("cluster.nd2", {"channel": 1, "z": 4}, lambda p: nd2.imread(p)[:, 4, 1], 167.8, 10.648),
    ],
)
def test_public_files_as_their_own_readers_give_them(
    data, name, options, reference, pixel_size, interval
):
    path = data / "formats" / name
    with colorme.open_movie(path, **options) as movie:
        np.testing.assert_array_equal(movie[:], reference(str(path)))
        assert movie.pixel_size == (pixel_size and pytest.approx(pixel_size, rel=1e-3))
        assert movie.frame_interval == (interval and pytest.approx(interval, rel=1e-3))


@pytest.mark.parametrize("sequence, turned", [(0, (2, 0, 1)), (1, (0, 1, 2)), (2, (0, 2, 1))])
def test_the_deltavision_files_of_these_tests_are_as_mrc_expects(tmp_path, sequence, turned):
    vendors.dv(tmp_path / "a.dv", STACK, sequence=sequence)
    np.testing.assert_array_equal(
        mrc.imread(str(tmp_path / "a.dv")), STACK.transpose(*turned, 3, 4)
    )


@pytest.mark.parametrize("count", [40_000, 65_536, 65_537, 70_000, 81_920])
def test_a_deltavision_movie_outgrows_its_count(tmp_path, count):
    stack = np.random.default_rng(0).integers(0, 999, (count, 1, 1, 2, 5))
    vendors.dv(tmp_path / "a.dv", stack)
    source, question = colorme.survey(tmp_path / "a.dv")
    assert (source["time_axis"], question) == (f"T={count}", None)
    np.testing.assert_array_equal(
        read(tmp_path / "a.dv", frames=(count - 9, None)), stack[-9:, 0, 0]
    )


@pytest.mark.parametrize("how", [{"visited": 2}, {"panels": 2, "sequence": 4}])
def test_deltavision_positions_are_not_time(tmp_path, how):
    vendors.dv(tmp_path / "a.dv", STACK, **how)
    frames, options = cured(tmp_path / "a.dv")
    np.testing.assert_array_equal(frames, STACK[1::2, 2, 1])
    assert colorme.survey(tmp_path / "a.dv", **options)[0]["frame_interval"] == vendors.INTERVAL


def test_the_regions_of_an_spe_are_positions(tmp_path):
    path = tmp_path / "a.spe"
    vendors.spe(path, ONE, STACK[:, 1:2, :1, :4])
    np.testing.assert_array_equal(read(path, position=0), ONE[:, 0, 0])
    np.testing.assert_array_equal(cured(path)[0], STACK[:, 1, 0, :4])
    path.write_bytes(path.read_bytes()[:6000])
    with pytest.raises(colorme.InputError, match="lost the footer"):
        read(path, position=0)


def test_the_tiles_of_a_lif_are_positions_after_its_images(tmp_path):
    vendors.lif(tmp_path / "a.lif", STACK[:, :, None], ONE + 1)
    labels = colorme.survey(tmp_path / "a.lif")[0]["positions"]
    assert [label.partition(" T=")[0] for label in labels] == [
        "s0 tile 0",
        "s1",
        "s0 tile 1",
        "s0 tile 2",
    ]
    np.testing.assert_array_equal(read(tmp_path / "a.lif", position=1), ONE[:, 0, 0] + 1)
    np.testing.assert_array_equal(cured(tmp_path / "a.lif")[0], STACK[:, 2, 1])


def ome_project(path, *stacks):
    with tifffile.TiffWriter(path, ome=True) as file:
        for n, stack in enumerate(stacks):
            sizes = {"PhysicalSizeX": 0.1 if len(stack) > 1 else 1, "Name": f"s{n}"}
            file.write(stack, metadata={"axes": "TZCYX", **sizes})


@pytest.mark.parametrize("name, write", [("a.lif", vendors.lif), ("a.ome.tif", ome_project)])
def test_snapshots_are_passed_over_and_named(tmp_path, frames, capsys, name, write):
    path = tmp_path / name
    movie = np.stack([frames, frames + 1], 1)[:, None]
    write(path, movie[:1], movie)
    np.testing.assert_array_equal(read(path, channel=1), frames + 1)
    assert colorme.survey(path, channel=0)[0]["pixel_size"][1] == 100
    write(path, movie[:1], movie, movie[:1, :, :1], movie + 2)
    assert cli.main(["info", str(path)]) == 0
    assert re.search(r"position 2 +s2 Y=24 X=30\nposition 3 +s3 T=150", capsys.readouterr().out)
    line = f"reconstruct {path} --position all --channel 1 -o {tmp_path}/out"
    assert cli.main(line.split()) == 0
    assert re.findall(r"Position (\d) \(s\d .* passed over", capsys.readouterr().err) == ["0", "2"]
    means = [
        colorme.load(one)[0, 0, 0].mean.mean() for one in sorted(tmp_path.glob("out/position_*"))
    ]
    assert means == pytest.approx([frames.mean() + 1, frames.mean() + 3])


def test_a_position_without_the_channel_does_not_end_the_rest_in_silence(tmp_path, frames):
    movie = np.stack([frames, frames], 1)[:, None]
    vendors.lif(tmp_path / "a.lif", movie, movie[:, :, :1], movie)
    with pytest.warns(colorme.ColormeWarning, match="Position 1: .* no channel 1"):
        every = colorme.reconstruct_all(tmp_path / "a.lif", position="all", channel=1)
    assert [series[0, 0, 0].source["position"] for series in every] == [0, 2]


def test_an_nd2_that_lost_its_frame_size_names_a_cure_that_works(data, tmp_path):
    whole = data / "formats/cluster.nd2"
    path = tmp_path / "cut.nd2"
    path.write_bytes(whole.read_bytes()[:302_000])
    with pytest.raises(colorme.InputError, match="after 20 whole planes.*rescue_nd2.*max_iters=20"):
        read(path)
    planes = [one.copy() for one in nd2.rescue_nd2(path, (31, 38, 2), max_iters=20)]
    expected = nd2.imread(whole)[:2].reshape(20, 2, 31, 38)
    np.testing.assert_array_equal(np.moveaxis(planes, 3, 1), expected)
    path.write_bytes(whole.read_bytes()[:-1000])
    np.testing.assert_array_equal(read(path, z=9, channel=1), nd2.imread(whole)[:, 9, 1])


SLOW = {"hChannels.channelSave": "[1;2]", "hStackManager.numSlices": 3}


@pytest.mark.parametrize(
    "settings",
    [
        {"hStackManager.framesPerSlice": 24, "hFastZ.enable": "false"},
        {"hStackManager.framesPerSlice": 48, "hScan2D.logAverageFactor": 2},
        {"hStackManager.framesPerSlice": 24, "hStackManager.enable": "true"},
    ],
)
def test_a_slow_scanimage_stack(tmp_path, settings):
    vendors.scanimage_pages(
        tmp_path / "a.tif", STACK.swapaxes(0, 1).reshape(-1, 6, 8), SLOW | settings
    )
    np.testing.assert_array_equal(cured(tmp_path / "a.tif")[0], STACK[:, 2, 1])


def test_an_old_scanimage_stack(tmp_path):
    text = "state.a=1\rstate.acq.numberOfZSlices=3\rstate.acq.numberOfFrames=24\r"
    pages = STACK[:, :, 0].swapaxes(0, 1).reshape(-1, 6, 8)
    tifffile.imwrite(tmp_path / "a.tif", pages, description=text, metadata=None)
    np.testing.assert_array_equal(cured(tmp_path / "a.tif")[0], STACK[:, 2, 0])


def test_a_scanimage_file_that_begins_within_a_volume(tmp_path):
    fast = SLOW | {"hFastZ.enable": "true", "hStackManager.framesPerSlice": 10}
    vendors.scanimage_pages(tmp_path / "a.tif", STACK.reshape(-1, 6, 8)[2:], fast, first=2)
    np.testing.assert_array_equal(read(tmp_path / "a.tif", z=0, channel=1), STACK[1:, 0, 1])


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_stale_header_does_not_make_a_whole_file_cut(tmp_path, compression):
    stale = {"description": "ImageJ=1.54\nimages=20\nslices=20\n", "metadata": None}
    for t, frame in enumerate(ONE[:, 0, 0]):
        tifffile.imwrite(tmp_path / f"{t}.tif", frame, compression=compression, **stale)
    for join in (False, True):
        np.testing.assert_array_equal(read(tmp_path, join=join), ONE[:, 0, 0])
    for count in (15, 24):
        tifffile.imwrite(tmp_path / "a.tif", ONE[:count, 0, 0], compression=compression, **stale)
        np.testing.assert_array_equal(read(tmp_path / "a.tif"), ONE[:count, 0, 0])
        assert (
            f"declares 20 frames, but the file has {count}"
            in colorme.survey(tmp_path / "a.tif")[0]["note"]
        )


@pytest.mark.parametrize(
    "name", ["cell.{}.tif", "cell2.{}.tif", "2026.12.1_x.{}.tif", "0.5s.{}.tif"]
)
def test_a_counter_after_a_dot(tmp_path, name):
    for t, frame in enumerate(ONE[:, 0, 0], 1):
        tifffile.imwrite(tmp_path / name.format(t), frame)
    np.testing.assert_array_equal(read(tmp_path), ONE[:, 0, 0])


def test_a_zarr_by_its_metadata_file(tmp_path):
    named_zarr(tmp_path / "a.zarr", ONE)
    np.testing.assert_array_equal(read(tmp_path / "a.zarr/zarr.json"), ONE[:, 0, 0])


def test_a_streamed_czi_is_not_called_damaged(tmp_path):
    zeiss(tmp_path / "a.czi", ONE)
    content = bytearray((tmp_path / "a.czi").read_bytes())
    for entry in re.finditer(b"DV\1\0\0\0", bytes(content)):
        struct.pack_into("<i", content, entry.start() + 18, 1004)
    (tmp_path / "a.czi").write_bytes(content)
    with pytest.raises(colorme.InputError, match="raw stream.*ZEN"):
        read(tmp_path / "a.czi")


def test_micromanager_gives_the_true_interval(tmp_path):
    from ndstorage import NDTiffDataset

    dataset = NDTiffDataset(str(tmp_path), summary_metadata={"Interval_ms": 1}, writable=True)
    for t, frame in enumerate(ONE[:, 0, 0]):
        dataset.put_image({"time": t}, frame.copy(), {"ElapsedTime-ms": 20 * t + 7})
    dataset.finish(), dataset.close()
    (tmp_path / "stack").mkdir()
    for source in (tmp_path, *writers.micromanager_set(tmp_path / "stack", ONE[:, 0, 0], 15)):
        assert colorme.survey(source)[0]["frame_interval"] == 0.02


def test_the_interval_ignores_pauses_and_a_coarse_clock():
    def interval_of(times):
        return Clock(times.__getitem__, len(times)).interval

    times = np.floor(np.arange(150) * 0.75) + 500 * (np.arange(150) > 70)
    assert interval_of(times) == pytest.approx(0.75, rel=0.02)
    assert interval_of([0, 0, 0]) is interval_of([4]) is interval_of([]) is None


def test_parts_of_two_formats_are_not_joined(tmp_path):
    vendors.sif(tmp_path / "a.sif", ONE), vendors.dv(tmp_path / "b.dv", ONE + 1)
    with pytest.raises(colorme.InputError, match=r"\.dv and \.sif files.*folder/\*\.dv"):
        read(tmp_path, join=True)
    np.testing.assert_array_equal(read(tmp_path / "*.dv", join=True), ONE[:, 0, 0] + 1)
