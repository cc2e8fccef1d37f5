"""A paragraph from which another lab could repeat a reconstruction."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np

from ..optics.calibration import BATCH
from ..optics.tiles import tile_side
from ..options import OPTIONS
from ..settings import choose
from ..variants import choose_variant
from .record import Header, Record
from .summary import seconds_in_words, shape_name, widths

CITATION = (
    "Stergiopoulou, de Morais Goulart, Schaub, Calatroni and Blanc-Féraud, ISBI 2021, doi "
    "10.1109/ISBI48211.2021.9433976"
)


def methods(
    channels: Sequence[Record],
    windows: Sequence[tuple[int, int]] = (),
    times: np.ndarray | None = None,
) -> str:
    """Of each channel's first result. `windows` are the frames of each, if there are several."""
    result = channels[0]
    estimates = result.estimates
    source = result.source
    found_from = choose_variant(result.settings["refine"], result.settings["merge"]).support_from
    if estimates.get("blinks") is False:
        found_from = "a deconvolution of the mean frame, as no blinking showed,"
    start, stop = result.frames
    frames = f"{estimates['frames']} frames"
    if len(windows) > 1:
        start = windows[0][0]
        stop = windows[-1][1]
        frames = _windows(windows, frames, times)
    taken = [f"frames {start} to {stop - 1}"]
    if (step := source.get("frame_step", 1)) > 1:
        taken.append(f"in steps of {step}")
    for name, (low, high), size in zip(
        ("rows", "columns"), source.get("roi", ()), source.get("frame_size", ()), strict=False
    ):
        if high - low < size:
            taken.append(f"{name} {low} to {high - 1}")
    changed = ", ".join(changed_settings(result))
    psfs = " and ".join(f"{widths(one.fwhm)} nm" for one in channels)
    sentences = [
        f"Images were reconstructed from {frames} ({', '.join(taken)}, counted from 0) with "
        f"colorme {result.version or '(version not recorded)'}, an implementation of COL0RME "
        f"({CITATION}).",
        f"The preset was {result.settings['preset']}, with {changed or 'no setting changed'}.",
        f"The emitters' support was found from {found_from} on a grid of "
        f"{result.fine_pixel_size:g} nm, and intensities from the mean frame, in {result.unit} a "
        "frame.",
        f"Pixels were {result.pixel_size:g} nm and the PSF's width was {psfs} "
        f"({estimates['fwhm_origin']}).",
    ]
    shares = (one.estimates.get("diffraction") for one in channels)
    if shapes := dict.fromkeys(shape_name(share) for share in shares if share is not None):
        sentences.append(f"Its shape was taken to be {' and '.join(shapes)}.")
    if estimates.get("strength_origin") == BATCH:
        sentences.append(
            "All movies of the batch shared one regularisation weight for each channel."
        )
    for one in channels:
        if mirror := one.source.get("mirrored"):
            sentences.append(f"Channel {one.source['channel']} was mirrored {mirror}.")
    for fit in filter(None, (one.estimates.get("alignment") for one in channels)):
        sentences.append(
            f"Channel {fit['channel']} was aligned to channel 0 by an affine map fitted to "
            f"{fit['beads']} beads, with a residual of {fit['residual']:.1f} nm rms."
        )
    return " ".join(sentences)


def _windows(windows: Sequence[tuple[int, int]], frames: str, times: np.ndarray | None) -> str:
    lengths = {stop - start for start, stop in windows}
    steps = {*np.diff([start for start, _ in windows]).tolist()}
    text = f"{len(windows)} windows of {'about ' * (len(lengths) > 1)}{frames}"
    if len(steps) == 1:
        text += f", {steps.pop()} frames apart"
    if times is not None:
        text += f", starting from {seconds_in_words(times[0])} to {seconds_in_words(times[-1])}"
    return text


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
