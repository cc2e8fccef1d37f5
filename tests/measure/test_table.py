"""Many shapes over many results, from Fiji's and napari's files."""

import dataclasses
import zipfile

import numpy as np
import pytest
import tifffile
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi, roiwrite
from studies import QUICK, blank, burst_times, film, rows_of, write_ome

import colorme
from colorme import Shape, cli

LINE = ImagejRoi(roitype=ROI_TYPE.LINE, name="across", x1=3.5, y1=23.5, x2=43.5, y2=23.5)
BOX = ImagejRoi(roitype=ROI_TYPE.RECT, name="box", left=10, top=8, right=40, bottom=30)
NAPARI = (
    "index,shape-type,vertex-index,axis-0,axis-1,axis-2\n0,line,0,1,23.5,3.5\n0,line,1,1,23.5,43.5\n"
    "1,rectangle,0,1,7.5,9.5\n1,rectangle,1,1,7.5,39.5\n1,rectangle,2,1,29.5,39.5\n"
    "1,rectangle,3,1,29.5,9.5\n"
)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two cells of two bursts and three channels, of which the first is blank. Pixels are 50 nm."""
    folder = tmp_path_factory.mktemp("study")
    for n, group in enumerate(("control", "treated")):
        stack = np.stack([blank(40), film(n, 40), film(n + 2, 40)], 1)
        names = {"Name": ["BF", "GFP", "RFP"]}
        write_ome(folder / group / "cell.ome.tif", stack, burst_times(20, 20), Channel=names)
    colorme.reconstruct_files(
        [folder / "*/cell.ome.tif"], folder / "out", channel="all", window=20, **QUICK
    )
    roiwrite(folder / "RoiSet.zip", [LINE, BOX])
    return folder


@pytest.fixture(scope="module")
def small():
    return colorme.reconstruct(film(), 100, 229, roi=((4, 24), (2, 24)), **QUICK)


def with_bands(result, *columns):
    image = np.zeros_like(result.intensity)
    for column in columns:
        image[:, column : column + 8] = 40
    estimates = result.estimates | {"total_intensity": float(image.sum())}
    return dataclasses.replace(result, intensity=image, estimates=estimates)


def test_the_command_gives_one_tidy_table_of_a_batch(study, tmp_path, capsys):
    line = [
        "measure",
        str(study / "out"),
        "--shapes",
        str(study / "RoiSet.zip"),
        "-o",
        str(tmp_path / "a.csv"),
    ]
    assert cli.main(line) == 0 and "not aligned" in capsys.readouterr().err
    rows = rows_of(tmp_path / "a.csv")
    places = {(row["path"], row["seconds"], row["channel_name"], row["shape"]) for row in rows}
    assert len(places) == 2 * 2 * 3 * 2 and {row["movie"] for row in rows} == {"cell.ome.tif"}
    assert {row["verdict"] == "failed" for row in rows if row["channel"] == "0"} == {True}
    *_, last = (row for row in rows if row["shape"] == "box")
    series = colorme.load(last["result"])
    assert (last["window"], last["other_channel"]) == ("1", "1") and "treated" in last["path"]
    pixels = series.intensity[1, 0, 1:, 8:30, 10:40].reshape(2, -1)
    assert float(last["total_intensity"]) == pytest.approx(pixels[1].sum(), rel=1e-5)
    assert float(last["share_of_total"]) == pytest.approx(
        pixels[1].sum() / series[1, 0, 2].intensity.sum(), rel=1e-5
    )
    assert float(last["pearson"]) == pytest.approx(np.corrcoef(pixels)[0, 1], rel=1e-5)
    assert float(last["pearson"]) > 0.9 and float(last["manders_own"]) > 0.9
    peaks = [
        row
        for row in rows
        if (row["result"], row["window"], row["channel"], row["kind"])
        == (last["result"], "1", "2", "line")
    ]
    thickness = max(series[1, 0, c].line_thickness for c in (1, 2))
    expected = colorme.profile(
        series[1, 0, 2], (200, 1200), (2200, 1200), thickness=thickness
    ).peaks
    assert expected and [float(row["width_nm"]) for row in peaks] == pytest.approx(
        [one.width for one in expected]
    )
    assert cli.main(line) == 1 and "--overwrite" in capsys.readouterr().err


def test_each_result_may_have_its_own_shapes(study):
    control, treated = sorted((study / "out").glob("*_cell_*"))
    with pytest.raises(colorme.SettingsError, match="no shapes.*--shapes"):
        colorme.measure_all(study / "out")
    BOX.tofile(control / "mine.roi")
    with pytest.warns(colorme.ColormeWarning, match="treated_cell.* has no shapes"):
        assert {row["shape"] for row in colorme.measure_all(study / "out").rows} == {"box"}
    (treated / "drawn.csv").write_text(NAPARI)
    rows = colorme.measure_all(
        [*(study / "out").iterdir()]
    ).rows  # with summary.csv, as from a shell
    assert {(row["shape"], "control" in row["path"]) for row in rows} == {
        ("box", True), ("drawn 0", False), ("drawn 1", False),
    }  # fmt: skip


def test_offsets_and_manders_coefficients_of_known_bands(result):
    both = colorme.Series.of([with_bands(result, 20, 60), with_bands(result, 22, 57, 90)])
    line = Shape("a", "line", [(100, 1000), (2900, 1000)])
    region = Shape("a", "rectangle", [(0, 0), (3000, 2400)])
    rows = [row for row in colorme.measure_all(both, [line, region]).rows if row["channel"] == 1]
    assert [row["offset_nm"] for row in rows[:3]] == [
        pytest.approx(50, abs=2),
        pytest.approx(-75, abs=2),
        None,
    ]
    assert rows[3]["shape"] == "a (2)"
    assert (rows[3]["manders_other"], rows[3]["manders_own"]) == pytest.approx((11 / 16, 11 / 24))


def test_noise_in_an_empty_region_is_not_present(result):
    faint = with_bands(result, 20)
    faint.intensity[:, 80:] = 0.5
    region = Shape("empty", "rectangle", [(2000, 0), (3000, 2400)])
    row = colorme.measure_all(colorme.Series.of([faint, faint]), region).rows[1]
    assert (row["manders_own"], row["pearson"]) == (0, None)


def test_manders_coefficients_follow_from_the_region_and_its_stated_thresholds(result):
    region = Shape("left", "rectangle", [(0, 0), (1500, 2400)])
    other = dataclasses.replace(result, intensity=np.roll(result.intensity, 3, axis=0))
    outshone = dataclasses.replace(result, intensity=result.intensity.copy())
    outshone.intensity[:, 60:] *= 100
    alone, beside = (
        colorme.measure_all(colorme.Series.of([one, other]), region).rows[1]
        for one in (result, outshone)
    )
    names = "manders_own", "manders_other", "threshold_own", "threshold_other"
    assert [alone[name] for name in names] == [beside[name] for name in names]
    first, second = result.intensity[:, :60], other.intensity[:, :60]
    by_hand = second[first > alone["threshold_other"]].sum() / second.sum()
    assert alone["manders_own"] == pytest.approx(by_hand, rel=1e-5)
    by_hand = first[second > alone["threshold_own"]].sum() / first.sum()
    assert alone["manders_other"] == pytest.approx(by_hand, rel=1e-5)


def test_the_table_never_replaces_its_shapes(study, tmp_path, capsys):
    (path := tmp_path / "s.csv").write_text(NAPARI)
    line = ["measure", str(study / "out"), "--shapes", str(path), "--overwrite", "-o"]
    assert cli.main([*line, f"{tmp_path}/../{tmp_path.name}/s.csv"]) == 1
    assert "holds the shapes" in capsys.readouterr().err
    assert path.read_text() == NAPARI


def overlay(path, size, corner, side, **more):
    left, top = corner
    box = ImagejRoi(roitype=ROI_TYPE.RECT, left=left, top=top, right=left + side, bottom=top + side)
    metadata = {"Overlays": [box.tobytes()], "unit": "um"}
    tifffile.imwrite(path, np.zeros(size, "f4"), imagej=True, metadata=metadata, **more)
    return path


@pytest.mark.parametrize("drawn_on", [None, "movie"])
@pytest.mark.parametrize(
    "size, corner, side", [((24, 24), (8, 7), 5), ((20, 22), (6, 3), 5), ((40, 44), (12, 6), 10)]
)
def test_an_overlay_is_placed_by_the_size_of_its_image(
    small, tmp_path, size, corner, side, drawn_on
):
    path = overlay(tmp_path / "a.tiff", size, corner, side)
    (box,) = colorme.read_shapes(path, small, drawn_on=drawn_on)
    np.testing.assert_allclose(box.points, [(600, 300), (1100, 800)])


def test_an_overlay_whose_size_does_not_tell_goes_by_its_pixels_or_is_refused(tmp_path):
    half = colorme.reconstruct(film(), 100, 229, roi=((4, 16), (2, 14)), **QUICK)
    path = overlay(tmp_path / "a.tif", (24, 24), (8, 7), 5, resolution=(10, 10))
    np.testing.assert_allclose(colorme.read_shapes(path, half)[0].points[0], (600, 300))
    for size, words in (((24, 24), "on intensity.tif or on the movie"), ((30, 30), "neither")):
        overlay(path, size, (8, 7), 5)
        with pytest.raises(colorme.SettingsError, match=f"{words}.*--drawn-on"):
            colorme.read_shapes(path, half)
        (box,) = colorme.read_shapes(path, half, drawn_on="result")
        np.testing.assert_allclose(box.points[0], (400, 350))


def area_of(roi, result, tmp_path):
    roi.tofile(tmp_path / "a.roi")
    return (
        colorme.measure_all(result, tmp_path / "a.roi", drawn_on="result").rows[0]["area_um2"]
        / 0.05**2
    )


def test_fijis_regions_have_their_areas(small, tmp_path):
    oval = ImagejRoi(roitype=ROI_TYPE.OVAL, left=2, top=4, right=42, bottom=34)
    triangle = ImagejRoi.frompoints([[2, 2], [42, 2], [2, 32]])
    square = [0, 2, 2, 1, 22, 2, 1, 22, 22, 1, 2, 22, 4]
    hole = [0, 6, 6, 1, 16, 6, 1, 16, 16, 1, 6, 16, 4]
    island = [0, 30, 30, 1, 34, 30, 1, 34, 35, 1, 30, 35, 4]
    path = np.array(square + hole + island, "f4")
    composite = ImagejRoi(roitype=ROI_TYPE.RECT, multi_coordinates=path, shape_roi_size=len(path))
    areas = [area_of(roi, small, tmp_path) for roi in (BOX, oval, triangle, composite)]
    assert areas == pytest.approx([660, np.pi * 300, 600, 320], rel=0.015)


@pytest.mark.parametrize(
    "saved",
    [
        NAPARI.encode(),
        NAPARI.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        NAPARI.replace(",", ";").replace(".", ",").encode(),
        NAPARI.replace(",", "\t").encode("utf-16"),
        f"sep=;\n{NAPARI.replace(',', ';')}".encode(),
        f"Cell 1, drawn on Monday\n\n{NAPARI}".encode(),
    ],
)
def test_fiji_and_napari_count_pixels_as_their_own_do(small, tmp_path, saved):
    (tmp_path / "a.csv").write_bytes(saved)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("__MACOSX/._across.roi", b"junk")
        for roi in (LINE, BOX):
            archive.writestr(f"{roi.name}.roi", roi.tobytes())
    overlay = {"Overlays": [LINE.tobytes(), BOX.tobytes()]}
    tifffile.imwrite(tmp_path / "a.tif", small.intensity, imagej=True, metadata=overlay)
    for name in ("a.csv", "a.zip", "a.tif"):
        line, box = colorme.read_shapes(tmp_path / name, small)
        np.testing.assert_allclose(line.outline, [(200, 1200), (2200, 1200)])
        np.testing.assert_allclose(box.outline[[0, 2]], [(500, 400), (2000, 1500)])


def test_shapes_that_were_drawn_on_the_movie(small, tmp_path):
    wide = ImagejRoi(roitype=ROI_TYPE.LINE, x1=3.5, y1=9.5, x2=19.5, y2=9.5, stroke_width=3)
    wide.tofile(tmp_path / "a.roi")
    with pytest.raises(colorme.SettingsError, match="or on the movie.*--drawn-on"):
        colorme.read_shapes(tmp_path / "a.roi", small)
    (line,) = colorme.read_shapes(tmp_path / "a.roi", small, drawn_on="mean")
    np.testing.assert_allclose(line.points, [(400, 1000), (2000, 1000)])
    (line,) = colorme.read_shapes(tmp_path / "a.roi", small, drawn_on="movie")
    np.testing.assert_allclose(line.points, [(200, 600), (1800, 600)])
    for thickness, used in ((None, 300), (120, 120)):
        assert colorme.measure_all(small, line, thickness=thickness).rows[0]["thickness_nm"] == used


def test_what_cannot_be_measured_is_named(small, tmp_path):
    point = dataclasses.replace(
        ImagejRoi.frompoints([[30, 30]], name="dot"), roitype=ROI_TYPE.POINT
    )
    spline = ImagejRoi.frompoints([[2, 2], [42, 2], [2, 32]], name="curved")
    spline.options |= ROI_OPTIONS.SPLINE_FIT
    far = dataclasses.replace(LINE, name="far", x2=900)
    cut = dataclasses.replace(BOX, name="cut", right=90)
    roiwrite(tmp_path / "a.zip", [point, spline, far, cut])
    table = colorme.measure_all({"mine": small}, tmp_path / "a.zip")
    said = " ".join(table.warnings)
    assert all(f"{name} was" in said for name in ("dot", "curved", "far"))
    assert [(row["movie"], row["shape"]) for row in table.rows] == [
        ("mine", "far"),
        ("mine", "cut"),
    ]
    assert (
        "leaves the picture" in table.rows[0]["warnings"] and "outside" in table.rows[1]["warnings"]
    )


@pytest.mark.parametrize(
    "name, content, words",
    [
        ("a.roi", b"rubbish", "Cannot read"),
        ("a.zip", b"rubbish", "Cannot read"),
        ("a.tif", b"rubbish", "Cannot read"),
        ("a.csv", b"x,y\n1,2\n", "no row has the headings index, shape-type"),
        ("a.csv", NAPARI.replace("43.5", "").encode(), "Cannot read"),
        ("a.csv", NAPARI.replace("43.5", "nan").encode(), "Cannot read"),
        ("absent.roi", None, "There is no file"),
    ],
)
def test_bad_files_are_refused(small, tmp_path, name, content, words):
    if content:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(colorme.InputError, match=f"{words}.*RoiSet.zip"):
        colorme.measure_all(small, tmp_path / name)


def test_other_refusals(small, result, tmp_path):
    with pytest.raises(colorme.InputError, match="holds no result"):
        colorme.measure_all(tmp_path, [])
    with pytest.raises(colorme.SettingsError, match="Give shapes as Shape objects"):
        colorme.measure_all(small, [(0, 0), (9, 9)])
    with pytest.raises(colorme.SettingsError, match="leaves the picture"):
        colorme.measure_all(small, Shape("a", "line", [(0, 0), (9e3, 9)]))
    with pytest.raises(colorme.SettingsError, match="as 2 points"):
        Shape("a", "line", [(0, 0)] * 3)
    with pytest.raises(colorme.SettingsError, match="same pixels"):
        colorme.Series.of([small, result])


def test_the_tables_of_one_line_or_region_name_their_place(study, tmp_path):
    folder = next((study / "out").glob("treated*"))
    window = colorme.load(folder / "z0_c1/frames_000020")
    colorme.profile(window, (200, 1200), (2200, 1200)).save(tmp_path / "line.csv")
    colorme.region_intensity(colorme.load(folder), [(0, 0), (900, 800)]).save(tmp_path / "box.csv")
    for name, shape in (
        ("line", "line from (200 1200) to (2200 1200) nm"),
        ("box", "region from (0 0) to (900 800) nm"),
    ):
        last = rows_of(tmp_path / f"{name}.csv")[-1]
        assert [last[key] for key in ("movie", "window", "seconds", "shape")] == [
            "cell.ome.tif",
            "1",
            "60",
            shape,
        ]
    assert rows_of(tmp_path / "box.csv")[0]["total_counts"] == ""
