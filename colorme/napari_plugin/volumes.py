"""Volumes as layers with their true depths, and what the panel says of them."""

import html
from typing import Any

import numpy as np

import colorme

from . import geometry
from .layer_metadata import RANGE, VOLUME, VolumeRun, channels_beside, picture_of
from .layers import COLOURS, Layer
from .messages import in_fields
from .request import Request
from .verdict_text import coloured

_FACTS = ("resolution", "planes", "PSF depth", "residual")
_MOST_WARNINGS = 6


def volume_layers(run: VolumeRun, name: str, movie: Any = None) -> list[Layer]:
    """One for each channel that has a volume. They lie on the `movie`, if there is one."""
    layers: list[Layer] = []
    for channel, title in enumerate(run.channels):
        volumes = run.of_channel(channel)
        if not (found := [one for one in volumes if one]):
            continue
        data = found[0].intensity
        if len(volumes) > 1:
            data = np.stack([one.intensity if one else np.zeros_like(data) for one in volumes])
        high = float(data.max()) or 1.0
        several = len(run.channels) > 1
        details = {
            "name": f"{name}{f' {title}' * several} colorme volume",
            **_place(found, data.ndim, movie),
            "contrast_limits": (0.0, high),
            "colormap": COLOURS[channel % len(COLOURS)] if several else "inferno",
            "blending": "additive" if layers else "translucent",
            "rgb": False,
            "metadata": {VOLUME: run, RANGE: (0.0, high), "verdict": run.outcome.verdict},
        }
        layers.append((data, details, "image"))
    return layers


def _place(volumes: list["colorme.Volume"], ndim: int, movie: Any) -> dict[str, Any]:
    """napari puts the centres of pixels at their coordinates."""
    first = volumes[0]
    q = first.settings["upsample"]
    corner = np.add([start for start, _ in first.source["roi"]], 0.5 / q) - 0.5
    pixel = np.full(2, first.pixel_size) if movie is None else movie.scale[-2:]
    origin = corner * pixel + (0 if movie is None else movie.translate[-2:])
    units = ["nm", "nm"] if movie is None else movie.units[-2:]
    lowest = movie.translate[-3] if movie is not None and _has_depth(movie) else 0
    start, stop = first.frames
    step = volumes[1].frames[0] - start if len(volumes) > 1 else stop - start
    return {
        "scale": [step or 1, first.layer_step, *(pixel / q)][-ndim:],
        "translate": [(start + stop - 1) / 2, first.z[0] + lowest, *origin][-ndim:],
        "units": ["pixel", "nm", *units][-ndim:],
    }


def _has_depth(movie: Any) -> bool:
    return movie.ndim > 3 and str(movie.units[-3]) == "nanometer"


def add_volumes(run: VolumeRun, request: Request, viewer: Any) -> None:
    """A z stack gets its planes' depths. A flat one is hidden, as its slider counts frames."""
    movie = request.movie
    first = next(one for n in range(len(run.channels)) for one in run.of_channel(n) if one)
    geometry.calibrate(movie, first.pixel_size, viewer.layers)
    has_planes = movie.ndim > 3 and request.time_axis != movie.ndim - 3
    earlier = [
        layer
        for layer in viewer.layers
        if (picture := picture_of(layer)) and picture.run.movie == run.movie
    ]
    if has_planes:
        # The last plane lies at the end that is further from the first.
        factor = (first.z[-1] - first.z[0]) * np.sign(first.z.sum()) / (len(first.mean) - 1)
        factor /= movie.scale[-3]
        for layer in [*channels_beside(movie, viewer.layers).values(), *earlier]:
            geometry.stretch_depth(layer, factor)
    for layer in [*channels_beside(movie, viewer.layers).values(), *earlier]:
        layer.visible = layer.visible and has_planes
    for data, details, _ in volume_layers(run, movie.name, movie):
        viewer.add_image(data, **details)
    brightest = first.z[first.intensity.sum(axis=(1, 2)).argmax()]
    viewer.dims.set_point(
        viewer.dims.ndim - 3, brightest + (movie.translate[-3] if has_planes else 0)
    )
    viewer.canvas.overlays.scale_bar.visible = has_planes
    viewer.reset_view()


def described(run: VolumeRun) -> str:
    """As HTML."""
    outcome = run.outcome
    facts = outcome.summary()
    lines = [f"<b>{coloured(f'Verdict: {outcome.verdict}', outcome.verdict)}</b>"]
    lines += [
        f"<b>{name}</b> {html.escape(in_fields(text))}"
        for name, text in facts
        if name.partition(", ")[0] in (*_FACTS, "failed", "series")
    ]
    texts = run.warning_texts
    lines += [html.escape(in_fields(text)) for text in texts[:_MOST_WARNINGS]]
    if len(texts) > _MOST_WARNINGS:
        lines.append(f"The report has {len(texts) - _MOST_WARNINGS} more.")
    return "<br>".join(lines)
