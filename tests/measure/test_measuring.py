import csv
from dataclasses import replace

import measuring
import numpy as np
import pytest
from PIL import Image

import colorme


def columns(result, *bands):
    """With upright bands of (left, right, height), in fine pixels of 25 nm."""
    intensity = np.zeros_like(result.intensity)
    for left, right, height in bands:
        intensity[:, left:right] = height
    return replace(result, intensity=intensity)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
@pytest.mark.parametrize("size, pair", [(150, False), (400, False), (120, True), (300, True)])
def test_readings_are_within_15_percent(size, pair):
    lengths = measuring.lengths(measuring.profiles(size, pair, 7, frames=500), pair)
    np.testing.assert_allclose(lengths, size, rtol=0.15)


def test_widths_distances_and_bounds(result, tmp_path):
    drawn = columns(result, (20, 32, 10), (50, 52, 6), (70, 72, 1))
    line = colorme.profile(drawn, (200, 10), (2200, 10))
    wide, thin = line.peaks
    assert (wide.width, wide.fwhm, wide.centre) == pytest.approx((300, 300, 450), abs=4)
    assert (thin.at_most, thin.width, wide.at_most) == (True, result.resolution, False)
    assert line.distances == pytest.approx([625], abs=1) and line.warnings == ()
    assert f"at most {result.resolution:.0f} nm" in str(line)
    line.save(tmp_path / "a.csv")
    table = rows_of(tmp_path / "a.csv")
    assert [row["widths_are"] for row in table[:3]] == ["measured", "at most", ""]
    np.testing.assert_allclose(
        [float(row["intensity_counts"]) for row in table], line.intensity, 1e-6
    )
    with pytest.raises(colorme.OutputError, match="exists"):
        line.save(tmp_path / "a.csv")


@pytest.mark.parametrize("level, ends", [(2, (700, 1700)), (8, (700, 1700)), (4, (100, 2900))])
def test_a_band_is_measured_above_the_sheet_that_it_lies_on(result, level, ends):
    drawn = columns(result, (10, 100, level), (44, 52, level + 5))
    line = colorme.profile(drawn, *((x, 900) for x in ends))
    (peak,) = line.peaks
    assert (peak.width, peak.fwhm, peak.centre + ends[0]) == pytest.approx((200, 200, 1200), abs=4)
    assert (peak.height, peak.baseline) == pytest.approx((5, level)) and line.warnings == ()


def test_peaks_on_a_sheet_are_told_apart_above_it(result):
    bands = [(left, left + 7, 10) for left in (30, 42, 66, 78)]
    line = colorme.profile(columns(result, (5, 115, 6), *bands), (200, 900), (2800, 900))
    assert [peak.width for peak in line.peaks] == pytest.approx([175] * 4, abs=4)


def test_a_sheet_is_one_peak_in_spite_of_its_mottling(result):
    drawn = columns(result, (30, 90, 8), (40, 44, 10), (60, 66, 6))
    (peak,) = colorme.profile(drawn, (200, 900), (2800, 900)).peaks
    assert peak.width == pytest.approx(1500, rel=0.02)


@pytest.mark.slow
def test_a_filmed_band_on_a_sheet_is_within_15_percent():
    lines = measuring.profiles(150, False, 7, **measuring.FILMS["500 frames, on a sheet"])
    assert np.nanmean(measuring.lengths(lines, False)) == pytest.approx(150, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("size", [175, 220])
def test_a_third_of_the_light_moves_no_width_and_breaks_no_bound(size):
    means = []
    for photons in measuring.PHOTONS[:2]:
        found = measuring.dim_peaks(size, photons, 7)
        assert not any(peak.at_most and peak.width < size for peak in found)
        means.append(np.mean([peak.width for peak in found]))
    assert means[1] == pytest.approx(means[0], rel=0.05)


def test_a_bound_allows_for_the_error_of_the_reading(result):
    coarse = {"resolution": result.estimates["resolution"] | {"nm": 210}}
    drawn = replace(columns(result, (44, 52, 5)), estimates=result.estimates | coarse)
    (peak,) = colorme.profile(drawn, (500, 900), (2000, 900)).peaks
    assert peak.at_most and peak.width == pytest.approx(1.15 * 200, abs=5)


def test_two_summits_that_do_not_separate_are_named(result):
    line = colorme.profile(
        columns(result, (40, 46, 6), (40, 41, 10), (45, 46, 9)), (500, 900), (1500, 900)
    )
    assert len(line.peaks) == 1 and "may be two, 125 nm apart" in line.warnings[0]


def test_the_thickness_is_what_is_averaged(result):
    drawn = columns(result, (40, 52, 8))
    drawn.intensity[:46] = drawn.intensity[50:] = 0
    lines = [colorme.profile(drawn, (500, 1200), (2000, 1200), thickness=one) for one in (0, 975)]
    assert [line.peaks[0].height for line in lines] == pytest.approx([8, 0.8])


@pytest.mark.parametrize(
    "end, options, words",
    [
        ((1200, 900), {}, "Lengthen"),
        ((1305, 900), {}, "Lengthen"),
        ((2000, 900), {"thickness": 50}, "speckle"),
        ((2000, 1300), {}, "15° from"),
    ],
)
def test_a_poor_line_is_told_so(result, end, options, words):
    (warning,) = colorme.profile(columns(result, (44, 52, 5)), (500, 900), end, **options).warnings
    assert words in warning


def test_a_result_that_is_not_to_be_used_says_so_wherever_it_is_measured(result, tmp_path):
    ruined = {"verdict": "not to be used", "resolution": {"nm": None, "withheld": "it is ruined"}}
    drawn = replace(columns(result, (44, 50, 5)), estimates=result.estimates | ruined)
    assert str(colorme.profile(drawn, (500, 900), (2000, 900))).startswith("Width: at most 229 nm.")
    assert "not to be used" in str(colorme.profile(drawn, (500, 900), (2000, 900)))
    assert "1 of 1 results are not sound" in str(
        colorme.region_intensity(drawn, [(0, 0), (99, 99)])
    )
    heights = []
    for one in (result, drawn):
        colorme.save_figure(one, tmp_path / "a.png", overwrite=True)
        with Image.open(tmp_path / "a.png") as figure:
            heights.append(figure.height)
            assert figure.text["Description"].endswith(f"Verdict: {one.verdict}.")
    assert heights[1] > heights[0]


def test_a_region_over_a_series(movie_file, tmp_path):
    (series,) = colorme.reconstruct_all(movie_file, fwhm=229, window=60, step=45)
    box = colorme.region_intensity(series, [(2000, 1500), (500, -400)])
    np.testing.assert_allclose(box.total, series.intensity[..., :60, 20:80].sum((3, 4)), 1e-5)
    halves = [
        colorme.region_intensity(series, [(500, 0), corner, (2000, 1500)])
        for corner in ((500, 1500), (2000, 0))
    ]
    np.testing.assert_allclose(halves[0].total + halves[1].total, box.total)
    assert halves[0].area == pytest.approx(1.5**2 / 2, rel=0.02)
    box.save(tmp_path / "a.csv")
    last = rows_of(tmp_path / "a.csv")[-1]
    assert (last["first_frame"], last["seconds"], last["area_um2"]) == ("90", "0.9", "2.25")
    assert float(last["total_counts"]) == pytest.approx(box.total[2, 0, 0])


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda r: colorme.profile(r, (0, 0), (3001, 5)), "3000 nm wide and 2400 nm high"),
        (lambda r: colorme.profile(r, (3, 4), (9, 4)), "in nm, further apart"),
        (lambda r: colorme.profile(r, (0, np.nan), (90, 4)), r"points \(x, y\)"),
        (lambda r: colorme.profile(r, (0, 0), (90, 4), thickness=-1), "thickness"),
        (lambda r: colorme.profile(r.intensity, (0, 0), (90, 4)), "one Result"),
        (lambda r: colorme.region_intensity(r, [(4000, 0), (5000, 900)]), "no pixel"),
        (lambda r: colorme.save_figure(r, "a.jpg"), "PNG"),
        (lambda r: colorme.save_figure(r, "a.png", white=[1, 2]), "each of the 1 channels"),
    ],
)
def test_refusals(result, call, words):
    with pytest.raises(colorme.SettingsError, match=words):
        call(result)
