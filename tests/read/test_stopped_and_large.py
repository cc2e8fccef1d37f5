"""DeltaVision runs that were stopped, their rows, and ScanImage files of over 2 GB."""

import os
import struct
import sys

import numpy as np
import pytest
import vendors

import colorme
from colorme import cli

VISITS = np.arange(25 * 2 * 8 * 9).reshape(25, 1, 2, 8, 9)
SIDE = 4096
STEP = 512 + 2 * SIDE**2


@pytest.mark.parametrize("sequence", [0, 1, 2])
def test_a_stopped_round_of_points_is_left_out(tmp_path, sequence):
    vendors.dv(tmp_path / "a.dv", VISITS, sequence=sequence, visited=2)
    source, _ = colorme.survey(tmp_path / "a.dv", position=1, channel=1)
    assert "that last round was left out" in source["note"] and source["stage"][0] == 50
    with colorme.open_movie(tmp_path / "a.dv", position=1, channel=1) as movie:
        np.testing.assert_array_equal(movie[:], VISITS[1::2, 0, 1])


@pytest.mark.parametrize("junk", [b"    ", b"\xff\xff\xff\xff", b"\x07\0\0\0"])
def test_text_where_type_100_counts_its_panels_is_passed_over(tmp_path, junk):
    vendors.dv(path := tmp_path / "a.dv", VISITS)
    content = bytearray(path.read_bytes())
    struct.pack_into("<h", content, 160, 100)
    struct.pack_into("4s", content, 880, junk)
    path.write_bytes(content)
    with colorme.open_movie(path, channel=0) as movie:
        np.testing.assert_array_equal(movie[:], VISITS[:, 0, 0])


def test_rows_that_fiji_turns_over_are_named(frames, tmp_path, capsys):
    vendors.dv(path := tmp_path / "a.dv", frames[:, None, None].clip(0))
    assert cli.main(["info", str(path)]) == 0
    assert "upside down against Fiji" in capsys.readouterr().out
    height = frames.shape[1]
    cropped, whole = (
        " ".join(colorme.reconstruct(path, fwhm=229, roi=((0, end), (0, 20))).warnings)
        for end in (16, height)
    )
    assert f"read off Fiji, give {height - 16}:{height}" in cropped and "Fiji" not in whole


def write_scan(path, count):
    """A classic TIFF whose pages are holes, but for each one's number in its last pixel."""
    text = b"state.acq.numberOfChannelsSave=1\rstate.acq.frameRate=30\r\0\0"
    with open(path, "wb") as file:
        file.write(b"II*\0\x08\0\0\0")
        for n in range(count):
            at = file.seek(8 + n * STEP)
            tags = {256: SIDE, 257: SIDE, 258: 16, 259: 1, 262: 1, 270: at + 256, 273: at + 512}
            tags |= {278: SIDE, 279: 2 * SIDE**2}
            kinds = {code: (2, len(text)) if code == 270 else (4, 1) for code in tags}
            entries = [struct.pack("<2H2I", code, *kinds[code], tags[code]) for code in tags]
            link = struct.pack("<I", (at + STEP) * (n < count - 1))
            file.write(b"".join([struct.pack("<H", len(tags)), *entries, link]).ljust(256, b"\0"))
            file.write(text)
            file.seek(at + STEP - 2)
            file.write(struct.pack("<H", n))


@pytest.mark.skipif(
    sys.platform == "win32", reason="its files have no holes, so it would write 2 GB"
)
@pytest.mark.parametrize("count", [64, 70])
def test_a_scan_of_over_2_gb_is_whole_unless_it_is_cut(tmp_path, count):
    write_scan(path := tmp_path / "a.tif", count)
    with colorme.open_movie(path) as movie:
        assert (len(movie), movie[-1][-1, -1], movie[-2][-1, -1]) == (count, count - 1, count - 2)
    os.truncate(path, path.stat().st_size - 1000)
    with pytest.raises(colorme.InputError, match=f"cut off.*its {count - 1} whole frames"):
        colorme.open_movie(path)
