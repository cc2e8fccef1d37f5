"""A paragraph from which another lab could repeat a reconstruction."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ..diagnostics import Numbers
from ..optics.calibration import BATCH
from ..optics.tiles import tile_side
from ..options import OPTIONS
from ..settings import choose
from ..variants import choose_variant
from .fact import widths
from .record import Header
from .summary import range_of, seconds_in_words, shape_in_words, speed_in_words
from .timeline import Timeline
from .volume_record import VolumeHeader
from .volume_summary import depths_in_words, planes_in_words

CITATION = (
    "Stergiopoulou, de Morais Goulart, Schaub, Calatroni and Blanc-Féraud, ISBI 2021, doi "
    "10.1109/ISBI48211.2021.9433976"
)
_LEFT_OUT = {"blank_frames": "Blank", "dark_frames": "Dark", "repeated_frames": "Repeated"}
_CORRECTED = {
    "spike_frames": "spikes such as cosmic rays",
    "vibration": "vibration",
    "sway": "a small non-rigid motion",
    "line_noise": "the noise of whole rows or columns",
    "smear": "readout crosstalk",
    "shared_light": "moving bands or flicker",
    "row_offset": "an offset between odd and even rows",
    "one_bit_firing": "the saturation of one-bit frames",
}


def methods(timeline: Timeline) -> str:
    """What differs between the results is given as a range, or with how many it holds for."""
    results = [*timeline.headers.values()]
    first = timeline.first
    if isinstance(first, VolumeHeader):
        which = " These figures are those of the series' first volume." * (len(results) > 1)
        return _volume_methods(first) + which
    channels: dict[int, list[Header]] = {}
    for (_, _, channel), result in timeline.headers.items():
        channels.setdefault(channel, []).append(result)
    by_channel = [channels[channel] for channel in sorted(channels)]
    changed = ", ".join(changed_settings(first))
    found_from = choose_variant(first.settings["refine"], first.settings["merge"]).support_from
    sentences = [
        f"Images were reconstructed from {_frames(timeline)} with colorme "
        f"{first.version or '(version not recorded)'}, an implementation of COL0RME ({CITATION}).",
        *_left_out(timeline),
        f"The preset was {first.settings['preset']}, with {changed or 'no setting changed'}.",
        *_corrections(results),
        f"The emitters' support was found from {found_from} on a grid of "
        f"{first.fine_pixel_size:g} nm, and intensities from the mean frame, in {first.unit} a "
        "frame.",
    ]
    if still := [one for one in results if one.estimates.get("blinks") is False]:
        sentences.append(
            f"That was a deconvolution of the mean frame{_among(still, results)}, as no blinking "
            "showed."
        )
    psfs = " and ".join(map(_psf, by_channel))
    sentences.append(f"Pixels were {first.pixel_size:g} nm and the PSF's width was {psfs}.")
    fitted = [one.estimates for one in results if one.estimates.get("diffraction") is not None]
    if shapes := [*dict.fromkeys(map(shape_in_words, fitted))]:
        among = " in the first image" * (len(shapes) > 1)
        sentences.append(f"Its fitted shape{among} was {shapes[0]}.")
    if BATCH in _values(results, "strength_origin"):
        sentences.append(
            "All movies of the batch shared one regularisation weight for each channel."
        )
    return " ".join([*sentences, *_alignment([own[0] for own in by_channel])])


def _volume_methods(volume: VolumeHeader) -> str:
    estimates = volume.estimates
    changed = [*changed_settings(volume)]
    if section := volume.settings["section"]:
        kind = "a light sheet" if volume.settings["light_sheet"] else "an optical section"
        changed.append(f"{kind} of {section:g} nm")
    return (
        f"A volume was reconstructed from {planes_in_words(volume)}, with colorme "
        f"{volume.version}, an implementation of COL0RME ({CITATION}). The preset was "
        f"{volume.settings['preset']}, with "
        f"{', '.join(changed) or 'no setting changed'}. Where the emitters are was found from each "
        "plane's covariance, and their light from all mean frames at once, in "
        f"{volume.unit} a frame, on voxels of {volume.fine_pixel_size:g} by "
        f"{volume.layer_step:.4g} nm. Pixels were {volume.pixel_size:g} nm. The PSF was taken from "
        f"{estimates['psf_origin']}, and refined on the planes; it was {widths(volume.fwhm)} nm "
        f"wide and {volume.axial_fwhm:.0f} nm deep. Depths are {depths_in_words(volume)}."
    )


def _values(results: Iterable[Header], name: str) -> list[Any]:
    """None where a result is older than this estimate."""
    return [one.estimates.get(name) for one in results]


def _among(some: Sequence[object], results: Sequence[Header]) -> str:
    return f" in {len(some)} of the {len(results)} images" * (len(some) < len(results))


def _frames(timeline: Timeline) -> str:
    source = timeline.first.source
    windows = timeline.frames
    text = f"{range_of(_values(timeline.headers.values(), 'frames'))} frames"
    if len(windows) > 1:
        text = f"{len(windows)} windows of {text}"
        if len(steps := {*np.diff([start for start, _ in windows]).tolist()}) == 1:
            text += f", {steps.pop()} frames apart"
        if (times := timeline.times) is not None:
            text += f", starting from {seconds_in_words(times[0])} to {seconds_in_words(times[-1])}"
    if timeline.shape[1] > 1:
        text += f" in each of {timeline.shape[1]} planes"
    taken = [f"frames {windows[0][0]} to {windows[-1][1] - 1}"]
    if (step := source.get("frame_step", 1)) > 1:
        taken.append(f"in steps of {step}")
    for name, (low, high), size in zip(
        ("rows", "columns"), source.get("roi", ()), source.get("frame_size", ()), strict=False
    ):
        if high - low < size:
            taken.append(f"{name} {low} to {high - 1}")
    return f"{text} ({', '.join(taken)}, counted from 0)"


def _left_out(timeline: Timeline) -> Iterator[str]:
    results = [*timeline.headers.values()]
    for name, kind in _LEFT_OUT.items():
        own = [numbers for numbers in _values(results, name) if numbers]
        if numbers := sorted({number for one in own for number in one}):
            yield f"{kind} frames were left out{_among(own, results)} ({Numbers(numbers)})."
    if note := timeline.first.source.get("note"):
        yield note
    yield from timeline.stored.get("notes", ())
    if failures := len(timeline.failures):
        yield f"Of {len(timeline.items)} images, {failures} gave no result."


def _corrections(results: Sequence[Header]) -> Iterator[str]:
    if drifts := [one for one in _values(results, "drift") if one and one["corrected"]]:
        extent = max(one["extent"] for one in drifts)
        yield f"A drift of {extent:.0f} nm was corrected{_among(drifts, results)}."
    motions = [*filter(None, _values(results, "motion"))]
    if followed := [one for one in motions if one["corrected"]]:
        yield (
            f"The sample's own motion, of {speed_in_words(results)}, was corrected"
            f"{_among(followed, results)} by warping the frames onto their average place."
        )
    if brief := [one for one in motions if one["brief"]]:
        yield f"Places that moved too fast were drawn from fewer frames{_among(brief, results)}."
    faults = []
    for name, fault in _CORRECTED.items():
        own = [one for one in _values(results, name) if one and (name != "line_noise" or any(one))]
        faults += [fault + _among(own, results)] * bool(own)
    if faults:
        yield f"The frames were corrected for {'; '.join(faults)}."
    if averages := [one for one in _values(results, "average") if (one or 1) > 1]:
        yield f"Frames were averaged {range_of(averages)} at a time{_among(averages, results)}."
    if masked := [*filter(None, _values(results, "masked_pixels"))]:
        yield f"{range_of(masked)} pixels were masked{_among(masked, results)}."


def _psf(results: Sequence[Header]) -> str:
    """Of one channel."""
    origins = dict.fromkeys(_values(results, "fwhm_origin"))
    each = {widths(one.fwhm) for one in results}
    sizes = each.pop() if len(each) == 1 else range_of(np.mean(one.fwhm) for one in results)
    return f"{sizes} nm ({', or '.join(origins)})"


def _alignment(channels: Sequence[Header]) -> Iterator[str]:
    for one in channels:
        if mirror := one.source.get("mirrored"):
            yield f"Channel {one.source['channel']} was mirrored {mirror}."
    for fit in filter(None, _values(channels, "alignment")):
        yield (
            f"Channel {fit['channel']} was aligned to channel 0 by an affine map fitted to "
            f"{fit['beads']} beads, with a residual of {fit['residual']:.1f} nm rms."
        )


def changed_settings(result: Header, with_preset: bool = False) -> Iterator[str]:
    """Those that differ from its preset's."""
    name = result.settings["preset"]
    if with_preset and name != OPTIONS["preset"].default:
        yield f"preset = {name}"
    preset = choose(name, {})
    shape = tuple(stop - start for start, stop in result.source.get("roi", [(0, 0)] * 2))
    # A volume leaves the tiles to each plane.
    usual = asdict(preset) | {"tile": result.settings.get("tile") and tile_side(shape, preset)}
    for name, default in usual.items():
        value = result.settings.get(name, default)
        if name in result.estimates.get("pixel_maps", ()):
            yield f"a map of the {name} (median {value:g})"
        elif value != default:
            yield f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
