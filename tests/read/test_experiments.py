"""Files as they lie on disk."""

import h5py
import numpy as np
import pytest
import tifffile
import writers
import xarray
import zarr
from pylibCZIrw import czi
from test_tiff import read

import colorme


def test_stacks_are_joined_in_natural_order(tmp_path, frames):
    names = ["a.tif", "a_X2.tif", "a_X10.tif"]
    for name, part in zip(names, np.split(frames, 3), strict=True):
        tifffile.imwrite(tmp_path / name, part)
    for source in (tmp_path, tmp_path / "a*.tif", [tmp_path / name for name in names[::-1]]):
        np.testing.assert_array_equal(
            read(source, join=True, frames=(40, 120, 3)), frames[40:120:3]
        )
    with pytest.raises(colorme.InputError, match="--join"):
        read(tmp_path)
    tifffile.imwrite(tmp_path / "a_X11.tif", frames[:, 1:])
    with pytest.raises(colorme.InputError, match="a_X11.tif differs"):
        read(tmp_path, join=True)


def test_appended_blocks_are_one_movie(tmp_path, frames):
    for part in np.split(frames, [40, 100]):
        tifffile.imwrite(tmp_path / "a.tif", part, append=True)
    np.testing.assert_array_equal(read(tmp_path / "a.tif"), frames)


def test_a_micromanager_set_among_strangers(tmp_path, frames):
    folder = tmp_path / "tubulin [647]"
    other = tmp_path / "other"
    folder.mkdir(), other.mkdir()
    first, second = (writers.micromanager_set(folder, frames + n, 80, n) for n in (0, 1))
    writers.micromanager_set(other, frames + 9, 80, 0)[1].rename(
        folder / "run_MMStack_Pos0 (2).ome.tif"
    )
    tifffile.imwrite(folder / "AVG.tif", frames[0])
    np.testing.assert_array_equal(read(first[0]), frames)
    for source, options in (
        (second[1], {}),
        (first[0], {"position": 1}),
        (folder, {"position": 1}),
    ):
        np.testing.assert_array_equal(read(source, **options), frames + 1)
    outcomes = colorme.reconstruct_files([*first, *second], tmp_path / "out", fwhm=229)
    means = [colorme.load(one.folder).mean.mean() for one in outcomes if one.status == "done"]
    assert means == pytest.approx([frames.mean(), frames.mean() + 1])


@pytest.mark.parametrize(
    "name",
    [
        lambda t: f"img_1230{t // 10:02}-{t:04}.tif",
        lambda t: f"t_{t * 0.05:g}s.tif",
        lambda t: f"img_{t}.tif" if t else "img.tif",
    ],
)
def test_frame_names(tmp_path, frames, name):
    for t, frame in enumerate(frames[:30]):
        tifffile.imwrite(tmp_path / name(t), frame)
    np.testing.assert_array_equal(read(tmp_path), frames[:30])


def test_a_micromanager_folder_of_frames(tmp_path, frames):
    for t, c in np.ndindex(12, 2):
        tifffile.imwrite(
            tmp_path / f"img_channel{c:03}_position000_time{t:09}_z000.tif", frames[t] + c
        )
    np.testing.assert_array_equal(read(tmp_path, channel=1), frames[:12] + 1)


@pytest.mark.parametrize(
    "description, options, pages",
    [
        (
            "ImageJ=1.48v\nimages=150\nchannels=2\nslices=3\nframes=25\norder=zct\n",
            {"z": 0},
            np.s_[3::6],
        ),
        ("state.configPath=''\nstate.acq.numberOfChannelsSave=2\n", {}, np.s_[1::2]),
    ],
)
def test_the_header_says_which_pages_are_a_channel(tmp_path, frames, description, options, pages):
    tifffile.imwrite(tmp_path / "a.tif", frames, metadata=None, description=description)
    np.testing.assert_array_equal(read(tmp_path / "a.tif", channel=1, **options), frames[pages])


def test_pixel_sizes_in_other_places(tmp_path, frames):
    from ndstorage import NDTiffDataset

    dataset = NDTiffDataset(str(tmp_path), summary_metadata={}, writable=True)
    for time, frame in enumerate(frames[:12]):
        dataset.put_image({"time": time}, frame.copy(), {"PixelSizeUm": 0.11})
    dataset.finish(), dataset.close()
    assert colorme.survey(tmp_path)[0]["pixel_size"] == [110, 110]
    values = {"x": 0.16, "y": 0.16, "units": "um"}
    properties = "".join(
        f'<prop id="spatial-calibration-{k}" type="string" value="{v}"/>' for k, v in values.items()
    )
    text = f"<MetaData><PlaneInfo>{properties}</PlaneInfo></MetaData>"
    tifffile.imwrite(
        tmp_path / "m.tif", frames, description=text, software="MetaSeries", metadata=None
    )
    assert colorme.survey(tmp_path / "m.tif")[0]["pixel_size"] == [160, 160]


def test_a_focus_series_is_doubted(tmp_path, frames):
    metadata = {"axes": "ZYX", "spacing": 0.3, "unit": "um"}
    tifffile.imwrite(tmp_path / "z.tif", frames, imagej=True, metadata=metadata)
    assert "focus series in steps of 300" in colorme.reconstruct(tmp_path / "z.tif", 100).reasons[0]


def test_companions_links_plates_and_late_starts(tmp_path, frames):
    writers.ome_set(tmp_path, frames, 60, companion=True)
    with h5py.File(tmp_path / "x.h5", "w") as data, h5py.File(tmp_path / "link.h5", "w") as link:
        data["d"] = frames
        link["entry/data"] = h5py.ExternalLink("x.h5", "d")
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for t, frame in enumerate(frames):
            file.write(frame[..., None], plane={"T": 100 + t})
    plate, flat = (zarr.open_group(tmp_path / n, mode="w") for n in ("plate.zarr", "flat.zarr"))
    plate.attrs["plate"] = {"wells": [{"path": "A/1"}]}
    flat.attrs["bioformats2raw.layout"] = 3
    for image in (plate.create_group("A/1/0"), flat):
        image.create_array("0", data=frames)
        image.attrs["multiscales"] = [{"axes": list("tyx"), "datasets": [{"path": "0"}]}]
    for name in ("set.companion.ome", "link.h5", "a.czi", "plate.zarr", "flat.zarr"):
        np.testing.assert_array_equal(read(tmp_path / name), frames)


def test_labelled_axes(frames):
    array = xarray.DataArray(np.stack([frames, frames + 1]), dims=("channel", "time", "y", "x"))
    np.testing.assert_array_equal(
        read(array.transpose("x", "time", "y", "channel"), channel=1), frames + 1
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_raw_frames_with_a_header(tmp_path, frames, encoding):
    headers = {
        "a.yaml": "Byte Order: '>'\r\nData Type: uint16\r\n"
        "Frames: 150\r\nHeight: 24\r\nWidth: 30\r\n",
        "a.inf": "data type = 16 bit integers (binary, big endian)\n"
        "frame dimensions = 30 x 24\nnumber of frames = 150",
    }
    for (name, text), data in zip(headers.items(), ("a.raw", "a.dax"), strict=True):
        frames.astype(">u2").tofile(tmp_path / data)
        (tmp_path / name).write_bytes(text.encode(encoding))
        np.testing.assert_array_equal(read(tmp_path / data), frames)
        (tmp_path / name).write_bytes(text.replace("150", "100").encode(encoding))
        with pytest.raises(colorme.InputError, match="belong together"):
            read(tmp_path / data)


@pytest.mark.parametrize("name", ["a.ims", "a.oir"])
def test_another_format_gets_the_way_to_convert_it(tmp_path, name):
    (tmp_path / name).write_bytes(b"\x89HDF" if name == "a.ims" else b"OLYMPUS")
    with pytest.raises(colorme.InputError, match="bfconvert"):
        read(tmp_path / name)
