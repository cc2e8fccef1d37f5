"""Results as layers that lie exactly on their movie."""

from typing import Any

import numpy as np

import colorme

Layer = tuple[Any, dict[str, Any], str]
COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")


def result_layers(
    result: "colorme.Result | colorme.Series", name: str, movie: Any = None, corner: Any = None
) -> list[Layer]:
    """On the layer `movie` from its pixel `corner`; by default, where the reader puts the file."""
    if isinstance(result, colorme.Series):
        first, stack, channels = result[0, 0, 0], result.intensity, result.channels
    else:
        first, stack, channels = result, result.intensity[None, None, None], [""]
    q = first.settings["upsample"]
    if corner is None:
        corner = [start for start, _ in first.source.get("roi", [[0, 0]] * 2)]
    pitch = np.array(movie.scale[-2:] if movie else [first.pixel_size] * 2)
    # napari puts a pixel's centre, and not its corner, at its coordinate.
    shift = (movie.translate[-2:] if movie else 0) + pitch * (np.add(corner, 0.5 / q) - 0.5)
    # A window is shown over the frames that it was made from.
    axes, scale, translate = [], [], []
    if len(stack) > 1:
        start = first.source["frames"][0]
        step = result[1, 0, 0].source["frames"][0] - start  # type: ignore[index]
        axes, scale, translate = [0], [step], [start + step / 2]
    if stack.shape[1] > 1:
        axes, scale, translate = [*axes, 1], [*scale, 1], [*translate, 0]
    layers = []
    for n, channel in enumerate(channels):
        image = stack[:, :, n].squeeze(tuple({0, 1} - {*axes}))
        lit = image[image > 0]
        details = {
            "name": f"{name} {channel * (len(channels) > 1)} colorme".replace("  ", " "),
            "scale": [*scale, *pitch / q],
            "translate": [*translate, *shift],
            "units": ["pixel"] * len(axes) + list(movie.units[-2:] if movie else ["nm"] * 2),
            "contrast_limits": (0, float(np.percentile(lit, 99)) if lit.size else 1),
            "colormap": "inferno" if len(channels) == 1 else COLOURS[n % len(COLOURS)],
            "blending": "translucent" if n == 0 else "additive",
            "metadata": {"verdict": result.verdict},
        }
        layers.append((image, details, "image"))
    return layers
