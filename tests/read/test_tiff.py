import re
import struct

import numpy as np
import pytest
import tifffile
import writers

import colorme


def read(path, **options):
    with colorme.open_movie(path, **options) as movie:
        assert movie[:].shape == movie.shape
        np.testing.assert_array_equal(movie[3:9:2, 1:, 4], movie[:][3:9:2, 1:, 4])
        return movie[:]


def page_by_page(path, frames, **options):
    with tifffile.TiffWriter(path) as file:
        for frame in frames:
            file.write(frame, **options)


def saved(**options):
    return lambda path, frames: tifffile.imwrite(path, frames, **options)


LAYOUTS = {
    "plain": saved(),
    "no metadata": saved(metadata=None),
    "BigTIFF": saved(bigtiff=True),
    "big-endian": saved(byteorder=">"),
    "LZW": saved(compression="lzw", predictor=True),
    "deflate": saved(compression="zlib", metadata=None),
    "PackBits": saved(compression="packbits"),
    "tiled": saved(tile=(16, 16)),
    "ImageJ": saved(imagej=True, metadata={"axes": "TYX"}),
    "ImageJ compressed": saved(imagej=True, compression="zlib", metadata={"axes": "TYX"}),
    "ImageJ, one entry": saved(imagej=True, truncate=True, byteorder=">", metadata={"axes": "TYX"}),
    "one entry": saved(truncate=True),
    "labelled Z": saved(imagej=True, metadata={"axes": "ZYX"}),
    "labelled C": saved(imagej=True, metadata={"axes": "CYX"}),
    "OME": saved(ome=True, metadata={"axes": "TYX"}),
    "OME labelled Z": saved(ome=True, metadata={"axes": "ZYX"}),
    "a series a page": page_by_page,
    "pages with their entries": lambda *given: page_by_page(*given, metadata=None),
    "RGB": lambda path, frames: tifffile.imwrite(
        path, np.stack([frames] * 3, -1), photometric="rgb"
    ),
    "RGB planes": lambda path, frames: tifffile.imwrite(
        path, np.stack([frames] * 3, 1), photometric="rgb", planarconfig="separate"
    ),
    "RGBA": lambda path, frames: tifffile.imwrite(
        path, np.stack([*[frames] * 3, frames * 0], -1), photometric="rgb"
    ),
    "spare axes": lambda path, frames: tifffile.imwrite(path, frames[None, :, None]),
    "a last axis of one": lambda path, frames: tifffile.imwrite(path, frames[..., None]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_frames(tmp_path, frames, layout):
    path = tmp_path / "é cellule [1].TIF"
    LAYOUTS[layout](path, frames)
    np.testing.assert_array_equal(read(path), frames)
    part = read(path, frames=(20, 90), roi=((1, 9), (2, 20)))
    np.testing.assert_array_equal(part, frames[20:90, 1:9, 2:20])


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u4", "i4", "f2", "f4", "f8"])
def test_every_type_gives_the_same_result(tmp_path, frames, dtype):
    counts = (frames // 16).astype(int) - (60 if dtype[0] != "u" else 0)
    assert np.array_equal(counts.astype(dtype), counts)
    tifffile.imwrite(tmp_path / "a.tif", counts.astype(dtype))
    found, expected = (
        colorme.reconstruct(m, 100, 229).intensity for m in (tmp_path / "a.tif", frames // 16)
    )
    np.testing.assert_allclose(found, expected, atol=2e-3 * expected.max())


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("whole", [1, 69, 149])
def test_a_cut_off_file_says_how_many_frames_are_whole(tmp_path, frames, layout, whole, capfd):
    path = tmp_path / "cut.tif"
    LAYOUTS[layout](path, frames)
    with tifffile.TiffFile(path) as tif:
        first = tif.pages.first
        every = len(tif.pages) > 1
        start = (
            tif.pages[whole].dataoffsets[0]
            if every
            else first.dataoffsets[0] + whole * first.nbytes
        )
    path.write_bytes(path.read_bytes()[: start + 100])
    with pytest.raises(
        colorme.InputError, match=f"cut off.* {whole} whole frames.*--frames 0:{whole} "
    ):
        read(path)
    np.testing.assert_array_equal(read(path, frames=(0, whole)), frames[:whole])
    with pytest.raises(colorme.InputError, match="cut off"):
        read(path, frames=(0, whole + 1))
    assert capfd.readouterr().err == ""


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_no_cut_is_misread(tmp_path, frames, layout):
    path = tmp_path / "cut.tif"
    LAYOUTS[layout](path, frames[:12])
    content = path.read_bytes()
    refused = 0
    for size in [*range(0, len(content), 397), *range(len(content) - 400, len(content), 31)]:
        path.write_bytes(content[:size])
        try:
            np.testing.assert_array_equal(read(path), frames[:12], f"cut at {size}")
        except colorme.InputError:
            refused += 1
    assert refused > 10


SETS = [
    writers.ome_set,
    lambda *given: writers.ome_set(*given, companion=True),
    writers.micromanager_set,
    writers.ndtiff_set,
]


@pytest.mark.parametrize("write", SETS)
def test_a_set_is_read_whole_from_any_part(tmp_path, frames, write):
    parts = write(tmp_path, frames, 60)
    assert len(parts) == 3
    for entry in (*parts, tmp_path):
        np.testing.assert_array_equal(read(entry), frames)


@pytest.mark.parametrize("write", SETS)
@pytest.mark.parametrize("lost", [[1], [2], [1, 2]])
def test_a_missing_part_is_named(tmp_path, frames, write, lost):
    parts = write(tmp_path, frames, 60)
    for n in lost:
        parts[n].rename(tmp_path / f"renamed{n}.bak")
    if write is writers.micromanager_set and lost[-1] == 2:  # As if the user had pressed Stop.
        np.testing.assert_array_equal(read(parts[0]), frames[: 60 * lost[0]])
        assert parts[lost[0]].name in colorme.survey(parts[0])[0]["note"]
        return
    with pytest.raises(colorme.InputError, match=re.escape(parts[lost[0]].name)):
        read(parts[0])


@pytest.mark.parametrize("write", SETS)
def test_a_cut_off_part_is_refused(tmp_path, frames, write):
    parts = write(tmp_path, frames, 60)
    parts[2].write_bytes(parts[2].read_bytes()[:20_000])
    with pytest.raises(colorme.InputError, match="cut off"):
        read(parts[0])


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_channels_and_planes_are_chosen_never_assumed(tmp_path, frames, kind):
    stack = frames[:, None, None] + np.arange(6, dtype="u2").reshape(3, 2, 1, 1)
    tifffile.imwrite(tmp_path / "a.tif", stack, metadata={"axes": "TZCYX"}, **{kind: True})
    np.testing.assert_array_equal(read(tmp_path / "a.tif", z=2, channel=1), frames + 5)
    for options, words in (
        ({"z": 0}, "2 channels"),
        ({"channel": 0}, "3 z planes"),
        ({"z": 3}, "from 0 to 2"),
    ):
        with pytest.raises(colorme.InputError, match=words):
            read(tmp_path / "a.tif", **options)


def test_time_labelled_z_beside_channels(tmp_path, frames):
    tifffile.imwrite(
        tmp_path / "a.tif",
        np.stack([frames, frames + 1], 1),
        imagej=True,
        metadata={"axes": "ZCYX"},
    )
    with pytest.raises(colorme.InputError, match="--channel"):
        read(tmp_path / "a.tif")
    np.testing.assert_array_equal(read(tmp_path / "a.tif", channel=1), frames + 1)


@pytest.mark.parametrize("ome", [True, False])
def test_positions_are_chosen(tmp_path, frames, ome):
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=ome) as file:
        for n in range(2):
            file.write(frames + n, metadata={"axes": "TYX"})
    with pytest.raises(colorme.InputError, match="2 positions.*--position"):
        read(tmp_path / "a.tif")
    np.testing.assert_array_equal(read(tmp_path / "a.tif", position=1), frames + 1)


def test_true_colour_needs_a_channel(tmp_path, frames):
    LAYOUTS["plain"](tmp_path / "a.tif", np.stack([frames, frames + 1, frames], -1))
    with pytest.raises(colorme.InputError, match="in colour.*--channel"):
        read(tmp_path / "a.tif")
    np.testing.assert_array_equal(read(tmp_path / "a.tif", channel=1), frames + 1)


def test_a_folder_of_frames_is_read_in_natural_order(tmp_path, frames):
    for n, frame in enumerate(frames[:30]):
        tifffile.imwrite(tmp_path / f"f{n}.tif", frame)
    for clutter in ("._f1.tif", "Thumbs.db", "metadata.txt", ".DS_Store"):
        (tmp_path / clutter).write_bytes(b"\0\5\26\7")
    for source in (tmp_path, tmp_path / "f*.tif", tmp_path / "*"):
        np.testing.assert_array_equal(read(source), frames[:30])
    tifffile.imwrite(tmp_path / "f30.tif", frames[0, 1:])
    with pytest.raises(colorme.InputError, match="f30.tif differs"):
        read(tmp_path)


@pytest.mark.parametrize("name", ["t{t:03}_c{c}.tif", "{word}_{t}.tif"])
def test_a_folder_of_two_channels_is_not_folded_into_time(tmp_path, frames, name):
    for t, c in np.ndindex(12, 2):
        tifffile.imwrite(tmp_path / name.format(t=t, c=c, word=["gfp", "rfp"][c]), frames[t] + c)
    with pytest.raises(colorme.InputError, match="more than one series.*pattern"):
        read(tmp_path)
    pattern = "*_c1.tif" if name[0] == "t" else "rfp*"
    np.testing.assert_array_equal(read(tmp_path / pattern), frames[:12] + 1)


def imagej(resolution, unit):
    return {"imagej": True, "resolution": (resolution,) * 2, "metadata": {"unit": unit}}


def ome(size, unit):
    sizes = {
        f"PhysicalSize{axis}{key}": value
        for axis in "XY"
        for key, value in (("", size), ("Unit", unit))
    }
    return {"ome": True, "metadata": {"axes": "TYX", **sizes}}


@pytest.mark.parametrize(
    "options, size",
    [
        *[(imagej(12.5, unit), 80) for unit in ("um", "micron", "microns", "\\u00B5m")],
        (imagej(0.0125, "nm"), 80),
        (imagej(12_500, "mm"), 80),
        (imagej(1, "pixel"), None),
        (imagej(72, "inch"), None),
        (ome(0.08, "µm"), 80),
        (ome(80, "nm"), 80),
        (ome(800, "Å"), 80),
        (ome(8e-8, "m"), 80),
        (ome(1, "pixel"), None),
        ({"resolution": (125_000, 125_000), "resolutionunit": "centimeter"}, 80),
        ({"resolution": (72, 72), "resolutionunit": "inch"}, None),
        ({"resolution": (300, 300), "resolutionunit": "inch"}, None),
        ({"resolution": ((0, 1000), (0, 1000)), "resolutionunit": "centimeter"}, None),
        ({}, None),
    ],
)
def test_pixel_size_in_any_unit(tmp_path, frames, options, size):
    tifffile.imwrite(tmp_path / "a.tif", frames, **options)
    with colorme.open_movie(tmp_path / "a.tif") as movie:
        assert movie.pixel_size == (size and pytest.approx(size))


def test_an_option_overrides_the_file_and_the_origin_is_recorded(movie_file):
    stated, given = (colorme.reconstruct(movie_file, size, 229) for size in (None, 98))
    assert (stated.pixel_size, stated.estimates["pixel_size_origin"]) == (100, "ImageJ metadata")
    assert (given.pixel_size, given.estimates["pixel_size_origin"]) == (98, "given")


def test_oblong_pixels_are_refused(tmp_path, frames):
    tifffile.imwrite(
        tmp_path / "a.tif", frames, imagej=True, resolution=(10, 8), metadata={"unit": "um"}
    )
    with pytest.raises(colorme.InputError, match="not square"):
        colorme.reconstruct(tmp_path / "a.tif", fwhm=229)


@pytest.mark.parametrize(
    "description",
    [
        "ImageJ=1.54\nimages=2000000000\nframes=2000000000\n",
        '{"shape": [2000000000, 24, 30]}',
        '<?xml version="1.0"?><OME><Image><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="30" '
        'SizeY="24" SizeZ="1" SizeC="1" SizeT="2000000000"><TiffData/></Pixels></Image></OME>',
        None,
    ],
)
def test_an_impossible_size_is_refused_by_its_header(tmp_path, frames, description):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, frames[:12], description=description, metadata=None)
    if description is None:
        width = struct.pack("<2H2I", 256, 4, 1, 30)
        path.write_bytes(path.read_bytes().replace(width, struct.pack("<2H2I", 256, 4, 1, 2**31)))
    with pytest.raises(colorme.InputError, match="claims.*limits"):
        read(path)


@pytest.mark.parametrize("content", [b"", b"not a movie", b"II*\0\xff\xff\xff\x7f", b"MM"])
def test_rubbish_is_refused(tmp_path, content):
    (tmp_path / "a.tif").write_bytes(content)
    with pytest.raises(colorme.InputError, match="a.tif"):
        read(tmp_path / "a.tif")


@pytest.mark.parametrize("fault", [AttributeError, TypeError, ImportError])
def test_a_fault_in_a_library_is_not_blamed_on_the_file(movie_file, monkeypatch, fault):
    def broken(*_):
        raise fault("gone in this release")

    monkeypatch.setattr(tifffile, "TiffFile", broken)
    with pytest.raises(colorme.SoftwareError, match=f"{fault.__name__}.*gone in this release"):
        read(movie_file)


def test_a_slip_of_our_own_is_not_blamed_on_the_file(movie_file, monkeypatch):
    monkeypatch.setattr("colorme.read.tiff_metadata.declared_layout", lambda _: ("T",))
    with pytest.raises(colorme.SoftwareError, match="IndexError in colorme.read"):
        read(movie_file)
