"""The report's figures, as inline SVG."""

import io
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...optics.tiles import trim
from ..record import Record
from ..timeline import Timeline
from ..volume_record import VolumeRecord
from ..volume_views import DEPTH_COLOURS, views_of

_THINNEST = 0.2  # of the picture's longer side, for a view from the side


class Plot(NamedTuple):
    title: str
    svg: str
    caption: str


def figures(result: Record, timeline: Timeline) -> Iterator[Plot]:
    """Those over time are of the whole series, if it has several windows."""
    estimates = result.estimates
    width = float(np.max(result.fwhm))
    signal = float(np.percentile(abs(result.mean - result.background), 99.5)) or 1.0
    yield Plot(
        "Residual",
        _map(
            100 * result.residual / signal,
            result.pixel_size,
            "RdBu_r",
            (-50, 50),
            "% of the bright structures",
        ),
        "The mean frame less the re-blurred result and background. Good is near white; red shapes "
        "are light that the result does not explain.",
    )
    if timeline.shape[0] > 1:
        yield from over_the_series(timeline, width)
    else:
        yield _bleaching(result)
        if drift := estimates["drift"]:
            axes = _axes(xlabel="frame", ylabel="nm")
            yield _drift(axes, drift["frames"], drift["shifts"], drift["significant"], width)
    if "frequencies" in (rings := estimates.get("resolution", {})):
        axes = _axes(xlabel="1/µm", ylabel="correlation", ylim=(-0.1, 1.05))
        axes.plot(np.multiply(rings["frequencies"], 1000), rings["correlation"])
        axes.axhline(1 / 7, color="0.5", linestyle="--")
        yield Plot(
            "Ring correlation",
            _svg(axes),
            "Two halves of the frames agree until the line falls below the dashes. That shows what "
            "repeats, which can be finer than what separates.",
        )
    if result.agreement is not None:
        yield Plot(
            "Agreement",
            _map(result.agreement, result.fine_pixel_size, "inferno", (0, 1), "agreement"),
            "Near 1, both halves show this. Near 0, only one does, so do not trust it.",
        )


def psf_figure(result: Record, channel: str) -> Plot:
    psf = trim(result.psf, len(result.psf) * 5 // 16)
    return Plot(
        f"PSF, {channel}" if channel else "PSF",
        _map(
            np.sqrt(psf / psf.max()), result.fine_pixel_size, "inferno", (0, 1), "√(light / peak)"
        ),
        "The image of one emitter, for the frame as a whole, as the picture was drawn with it. The "
        "root brings out its wings. A good lens in focus gives a round spot within a faint ring.",
    )


def side_views(volume: VolumeRecord, about: str) -> Plot:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize
    from matplotlib.figure import Figure

    views = views_of(volume)
    height, width = np.multiply(volume.mean.shape[1:], volume.pixel_size / 1000)
    low, high = (volume.z[[0, -1]] + np.array([-0.5, 0.5]) * volume.layer_step) / 1000
    deep = max(high - low, _THINNEST * max(height, width))
    inches = 7 / max(height + deep, width + deep)  # for each µm
    figure = Figure((11, (height + deep) * inches + 1), layout="compressed")
    (top, side), (front, corner) = figure.subplots(
        2, 2, width_ratios=(width, deep), height_ratios=(height, deep), sharex="col", sharey="row"
    )
    stretch = deep / (high - low)
    top.imshow(views.top, extent=(0, width, height, 0))
    side.imshow(views.side, extent=(low, high, height, 0), aspect=1 / stretch)
    front.imshow(views.front, extent=(0, width, high, low), aspect=stretch)
    top.set(ylabel="y, µm")
    side.set(xlabel="z, µm")
    side.tick_params(labelbottom=True)
    front.set(xlabel="x, µm", ylabel="z, µm")
    corner.set_axis_off()
    colours = LinearSegmentedColormap.from_list("depth", np.divide(DEPTH_COLOURS, 255))
    figure.colorbar(ScalarMappable(Normalize(low, high), colours), ax=side, label="z, µm")
    caption = (
        "The light summed over depth, coloured by its depth. Beside and below it, the brightest "
        "voxel along each line of sight."
    )
    caption += f" There, depth is stretched {stretch:.2g} times." * bool(stretch > 1)
    return Plot(", ".join(filter(None, ("From three sides", about))), _svg(top), caption)


def _bleaching(result: Record) -> Plot:
    estimates = result.estimates
    curve = estimates["brightness"]
    values = np.array(curve["mean"])
    label = "mean brightness"
    caption = "A steady fall does the picture no harm, but lowers its intensities."
    if light := estimates.get("light"):
        curve = light
        total = estimates["total_intensity"]
        values = total * np.array(light["mean"])
        label = f"{result.unit} a frame, in all"
        caption += (
            f" They are means over the frames: {total:,.0f} {result.unit} in all, where the first "
            f"frame had {estimates['initial_intensity']:,.0f}. Compare cells by the latter."
        )
    axes = _axes(xlabel="frame", ylabel=label)
    axes.plot(curve["frames"], values, ".-")
    axes.set_ylim(min(0, 1.1 * values.min()), max(0, 1.1 * values.max()) or 1)
    return Plot("Bleaching", _svg(axes), caption)


def over_the_series(timeline: Timeline, width: float) -> Iterator[Plot]:
    times = timeline.times
    unit = "frame" if times is None else "s"
    starts = [start for start, _ in timeline.frames] if times is None else times.tolist()
    axes = _axes(xlabel=unit, ylabel=f"{timeline.first.unit} a frame, in all")
    for channel, name in enumerate(timeline.channels):
        totals = np.ma.masked_invalid(timeline.totals[..., channel]).sum(axis=1)
        if totals.count():
            axes.plot(starts, totals, ".-", label=name.replace("$", r"\$"))
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    if len(timeline.channels) > 1:
        axes.legend(fontsize="small")
    caption = (
        "Each window's total, over the whole series. A fall is in every intensity that you read."
    )
    yield Plot("Bleaching", _svg(axes), caption)
    if timeline.drift and timeline.shifts is not None:
        axes = _axes(xlabel=unit, ylabel="nm")
        if timeline.largest_correction is not None:
            axes.plot(
                starts, timeline.largest_correction, ":", color="0.4", label=["corrected", None]
            )
        yield _drift(axes, starts, timeline.shifts, timeline.drift["significant"], width)


def _drift(
    axes: Any, times: list[float], shifts: ArrayLike, significant: bool, width: float
) -> Plot:
    axes.axhspan(-width / 10, width / 10, color="0.9", label="harmless")
    axes.plot(times, shifts, label=["rows", "columns"])
    limit = max(width, 1.1 * np.abs(axes.get_ylim()).max())
    axes.set_ylim(-limit, limit)
    axes.legend(fontsize="small")
    chance = "" if significant else " Blinking alone can explain this much."
    caption = f"The sample's position, against the PSF's {width:.0f} nm.{chance}"
    return Plot("Drift", _svg(axes), caption)


def _axes(**labels: Any) -> Any:
    from matplotlib.figure import Figure  # Slow to import, and only a report needs it.

    return Figure((4, 3), layout="constrained").subplots(subplot_kw=labels)


def _map(
    image: np.ndarray, pitch: float, colours: str, limits: tuple[float, float], label: str
) -> str:
    axes = _axes(xlabel="µm")
    height, width = np.multiply(image.shape, pitch / 1000)
    step = 1 + max(image.shape) // 1500
    shown = axes.imshow(image[::step, ::step], colours, clim=limits, extent=(0, width, height, 0))
    axes.figure.colorbar(shown, label=label)
    return _svg(axes)


def _svg(axes: Any) -> str:
    text = io.StringIO()
    axes.figure.savefig(
        text, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return text.getvalue()[text.getvalue().index("<svg") :]
