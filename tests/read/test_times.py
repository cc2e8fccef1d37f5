"""Each frame's time, the bursts that they form, the stage's position, and channels by name."""

from itertools import product
from xml.etree import ElementTree

import liffile
import numpy as np
import pytest
import tifffile
import vendors
import writers
from studies import burst_times, write_ome

import colorme
from colorme import cli
from colorme.read import zeiss
from colorme.read.times import Clock

STACK = np.random.default_rng(0).integers(1, 999, (60, 1, 1, 6, 7)).astype("u2")
FRAMES = STACK[:, 0, 0]


def source_of(path, **options):
    return colorme.survey(path, **options)[0]


@pytest.mark.parametrize("length, count", [(10, 3), (20, 700), (1000, 12), (37, 90)])
def test_every_pause_is_found_from_few_of_the_times(length, count):
    rng = np.random.default_rng(0)
    times = burst_times(*[length] * count) + rng.uniform(0, 0.004, length * count)
    asked = []
    clock = Clock(lambda n: asked.append(n) or times[n], len(times))
    assert clock.pauses == list(range(length, len(times), length))
    assert clock.interval == pytest.approx(0.01, rel=0.02)
    assert len(asked) <= 250 + 8 * count
    assert clock.seconds(len(times) - 5) == times[-5]


@pytest.mark.parametrize(
    "times",
    [
        0.16 * (np.arange(900) // 16) + 1e-5 * np.arange(900),  # handed over 16 at a time
        np.floor(0.01 * np.arange(9000)),  # a clock that ticks once a second
        np.delete(0.1 * np.arange(300), [70, 71, 72, 200]),  # dropped frames
        np.arange(100) * 30.0,  # slow, but even
    ],
)
def test_uneven_stamps_are_no_bursts(times):
    clock = Clock(times.__getitem__, len(times))
    assert clock.pauses == []
    assert clock.interval == pytest.approx(times[-1] / (len(times) - 1), rel=1e-4)


def test_a_clock_that_overflows_is_followed_by_its_interval():
    times = 0.5 * np.arange(1000) % 300
    clock = Clock(times.__getitem__, 1000)
    assert (clock.pauses, clock.interval, clock.seconds(900)) == ([], 0.5, 450)


def test_ome_gives_the_times_the_bursts_the_date_and_the_stage(tmp_path, capsys):
    stage = {"PositionX": [-1.5] * 60, "PositionXUnit": ["mm"] * 60, "PositionY": [0] * 60}
    path = write_ome(
        tmp_path / "a.ome.tif", FRAMES, 7 + burst_times(20, 25, 15), Plane=stage,
        AcquisitionDate="2026-03-01T10:20:30",
    )  # fmt: skip
    source = source_of(path, frames=(22, 60, 2))
    assert source["times"] == [60.02, 120.13] and source["bursts"] == [[22, 45], [46, 59]]
    assert (source["stage"], source["date"]) == ([-1500, 0], "2026-03-01T10:20:30")
    assert cli.main(["info", str(path)]) == 0
    assert "3 of 15 to 25 frames" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["a.nd2", "a.dv", "a.sif", "a.spe", "a.stk"])
def test_the_cameras_own_formats_give_each_frames_time(tmp_path, name):
    getattr(vendors, name[2:])(tmp_path / name, STACK)
    assert source_of(tmp_path / name, frames=(30, 51))["times"] == pytest.approx([0.6, 1.0])


def test_micromanager_gives_each_channels_own_times(tmp_path):
    from ndstorage import NDTiffDataset

    (tmp_path / "nd").mkdir()
    dataset = NDTiffDataset(str(tmp_path / "nd"), summary_metadata={}, writable=True)
    for (t, time), (c, name) in product(enumerate(burst_times(30, 30)), enumerate("ba")):
        stamp = {"ElapsedTime-ms": 1000 * time + 5 * c + 9, "XPositionUm": 3, "YPositionUm": -4}
        dataset.put_image({"time": t, "channel": name}, FRAMES[t].copy(), stamp)
    dataset.finish(), dataset.close()
    source = source_of(tmp_path / "nd", channel=1)
    assert (source["times"], source["stage"]) == ([0.005, 60.295], [3, -4])
    assert source["bursts"] == [[0, 30], [30, 60]]
    first, _ = writers.micromanager_set(tmp_path, FRAMES, 40)
    assert source_of(first, frames=(45, 60))["times"] == [0.9, 1.18]


def test_a_folder_of_stamped_frames_and_scanimage(tmp_path):
    times = burst_times(12, 12)
    (tmp_path / "frames").mkdir()
    with tifffile.TiffWriter(tmp_path / "scan.tif", bigtiff=True) as scan:
        for t, time in enumerate(times):
            tag = (51123, "s", 0, f'{{"ElapsedTime-ms": {1000 * time}}}', True)
            tifffile.imwrite(tmp_path / f"frames/img_{t}.tif", FRAMES[t], extratags=[tag])
            stamp = f"frameNumbers = 1\nframeTimestamps_sec = {time}\n"
            scan.write(FRAMES[t], software="SI.a = 1\n", description=stamp, metadata=None)
    for name in ("frames", "scan.tif"):
        assert source_of(tmp_path / name)["bursts"] == [[0, 12], [12, 24]]


def test_public_files_give_the_stage_and_the_date(data):
    folder = data / "formats"
    second = source_of(next(folder.glob("181003*")), position=1)
    assert second["stage"] == pytest.approx([-58698.95, -33984.16], abs=0.1)
    assert 0 < second["times"][0] < 5 and second["date"].startswith("2018-10-03T13:54")
    nikon = source_of(folder / "cluster.nd2", channel=0, z=0)
    assert nikon["stage"] == pytest.approx([-26057, -4155.5], abs=1)
    assert nikon["date"].startswith("2014-06-18T13:55")
    zeiss = source_of(folder / "CD_s_1_t_3_c_2_z_5.czi", channel=0, z=0)
    assert zeiss["times"] == [0, 120.15]
    leica = source_of(folder / "vendor/wavelength_sweep.lif", position=0)
    assert leica["stage"] == pytest.approx([35266.8, 10038.6], abs=0.1)
    path = folder / "vendor/wavelength_sweep.lif"
    with liffile.LifFile(path) as file:
        moments = file.images[2].timestamps.reshape(2, 10, 11)
    timed = source_of(path, position=2, channel=3, z=5)
    assert timed["times"] == ((moments[:, 3, 5] - moments[0, 0, 0]).astype(float) / 1000).tolist()
    assert timed["date"] == "2021-01-29T14:43:39+00:00"
    assert source_of(folder / "vendor/scanimage3.tif")["stage"] == [-16246.2, -16607.4]


def test_the_stage_of_a_visited_point_or_a_scene_and_a_cameras_date(tmp_path):
    vendors.dv(tmp_path / "a.dv", STACK, visited=2)
    assert source_of(tmp_path / "a.dv", position=1)["stage"] == [50, 0]
    vendors.sif(tmp_path / "a.sif", STACK)
    assert source_of(tmp_path / "a.sif")["date"] == "2023-11-14T22:13:20+00:00"
    scenes = "".join(
        f'<Scene Index="{n}"><CenterPosition>{-10.5 * n},7</CenterPosition></Scene>' for n in (0, 1)
    )
    dimensions = f"<Image><Dimensions><S><Scenes>{scenes}</Scenes></S></Dimensions></Image>"
    root = ElementTree.fromstring(f"<Metadata><Information>{dimensions}</Information></Metadata>")
    assert zeiss._stage(root, 1) == (-10.5, 7)


@pytest.mark.parametrize(
    "starts, minutes, bursts",
    [((0, 0), (0, 1), 2), ((0, 60), (0, 0), 2), ((0, 0), (0, 0), 0), ((0, 0.3), (0, 0), 0)],
)
def test_joined_files_are_bursts_if_their_dates_or_clocks_say_so(tmp_path, starts, minutes, bursts):
    for n, (start, minute) in enumerate(zip(starts, minutes, strict=True)):
        date = f"2026-03-01T10:0{minute}:00"
        write_ome(
            tmp_path / f"{n}.ome.tif", FRAMES[:30], start + burst_times(30), AcquisitionDate=date
        )
    source = source_of(tmp_path, join=True)
    assert len(source["bursts"]) == bursts
    assert source["times"][1] == pytest.approx(60.29 if bursts else 0.59)


def test_bursts_on_another_axis_follow_one_another(tmp_path):
    stack = FRAMES.reshape(3, 20, 6, 7)
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, stack, imagej=True, metadata={"axes": "TZYX", "finterval": 60})
    with pytest.raises(colorme.InputError, match="burst.*--time-axis Z.*really are z planes.*--z"):
        colorme.open_movie(path)
    with colorme.open_movie(path, time_axis="Z") as movie:
        np.testing.assert_array_equal(movie[15:45], FRAMES[15:45])
        assert movie.frame_interval is None  # The file's is that of the bursts.
    assert source_of(path, time_axis="Z", frames=(20, 60))["times"] == [60, 120]
    with colorme.open_movie(path, time_axis="Z", z=1) as movie:
        np.testing.assert_array_equal(movie[:], stack[1])


@pytest.mark.parametrize(
    "wanted, number", [("GFP", 1), (" gfp", 1), (561, 0), ("1", 1), ("a,b", 2)]
)
def test_a_channel_by_its_name(tmp_path, wanted, number):
    stack = FRAMES.reshape(20, 3, 6, 7)
    path = write_ome(tmp_path / "a.ome.tif", stack, Channel={"Name": ["561", "GFP", "a,b"]})
    with colorme.open_movie(path, channel=wanted) as movie:
        np.testing.assert_array_equal(movie[:], stack[:, number])
    with pytest.raises(colorme.InputError, match="no channel called 'RFP'.*0: 561, 1: GFP"):
        colorme.open_movie(path, channel="RFP")
    with pytest.raises(colorme.SettingsError, match="reconstruct_all"):
        colorme.open_movie(path, channel=[0, 1])


def test_a_name_that_two_channels_have_is_refused(tmp_path):
    path = write_ome(
        tmp_path / "a.ome.tif", FRAMES.reshape(30, 2, 6, 7), Channel={"Name": ["a", "a"]}
    )
    with pytest.raises(colorme.InputError, match="2 channels called 'a'"):
        colorme.open_movie(path, channel="a")
