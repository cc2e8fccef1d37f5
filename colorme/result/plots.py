"""The report's figures, as inline SVG."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from .record import Record


def figures(result: Record) -> Iterator[tuple[str, str, str]]:
    """Each as (title, SVG, caption)."""
    estimates = result.estimates
    width = float(np.max(result.fwhm))
    signal = float(np.percentile(abs(result.mean - result.background), 99.5)) or 1.0
    yield (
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
    curve = estimates["brightness"]
    axes = _axes(xlabel="frame", ylabel="mean brightness")
    axes.plot(curve["frames"], curve["mean"], ".-")
    axes.set_ylim(min(0, 1.1 * min(curve["mean"])), max(0, 1.1 * max(curve["mean"])) or 1)
    yield "Bleaching", _svg(axes), "A steady fall does no harm."
    if drift := estimates["drift"]:
        axes = _axes(xlabel="frame", ylabel="nm")
        limit = max(width, 1.1 * np.abs(drift["shifts"]).max())
        axes.axhspan(-width / 10, width / 10, color="0.9", label="harmless")
        axes.plot(drift["frames"], drift["shifts"], label=["rows", "columns"])
        axes.set_ylim(-limit, limit)
        axes.legend(fontsize="small")
        chance = "" if drift["significant"] else " Blinking alone can explain this much."
        yield (
            "Drift",
            _svg(axes),
            f"The sample's position, against the PSF's {width:.0f} nm.{chance}",
        )
    if "frequencies" in (rings := estimates.get("resolution", {})):
        axes = _axes(xlabel="1/µm", ylabel="correlation", ylim=(-0.1, 1.05))
        axes.plot(np.multiply(rings["frequencies"], 1000), rings["correlation"])
        axes.axhline(1 / 7, color="0.5", linestyle="--")
        yield (
            "Ring correlation",
            _svg(axes),
            "Two halves of the frames agree until the line falls below the dashes. That shows what "
            "repeats, which can be finer than what separates.",
        )
    if result.agreement is not None:
        yield (
            "Agreement",
            _map(result.agreement, result.fine_pixel_size, "inferno", (0, 1), "agreement"),
            "Near 1, both halves show this. Near 0, only one does, so do not trust it.",
        )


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
