"""The library's table of measurements, for the shapes and results in the viewer."""

import warnings
from typing import Any

import colorme

from .layer_metadata import picture_of
from .messages import in_fields
from .shapes import visible_shapes


def table_of_all(viewer: Any, thickness: float | None) -> "colorme.Measurements":
    """Each visible result takes the visible shapes as they lie on it."""
    layers: dict[Any, Any] = {}
    for layer in viewer.layers:
        if layer.visible and (picture := picture_of(layer)):
            layers.setdefault(picture.run, layer)
    if not layers:
        raise colorme.SettingsError("Show the results that are to be measured.")
    tables = []
    for run, layer in layers.items():
        if not (shapes := [*visible_shapes(layer, viewer)]):
            raise colorme.SettingsError("Draw lines or regions in a shapes layer first.")
        tables.append(_measure_quietly({layer.name: run.outcome}, shapes, thickness))
    texts = dict.fromkeys(text for one in tables for text in one.warnings)
    return colorme.Measurements([row for one in tables for row in one.rows], (*texts,))


def between_colours(
    results: dict[int, "colorme.Result"],
    names: dict[int, str],
    shape: "colorme.Shape",
    thickness: float | None,
) -> list[str]:
    """Sentences on how the channels of one window and plane lie to the first."""
    if len(results) < 2:
        return []
    view = colorme.Series.of([*results.values()])
    table = _measure_quietly(view, [shape], thickness)
    first = next(iter(names.values()))
    texts = []
    for c, result in results.items():
        rows = [row for row in table.rows if row["channel"] == (result.source["channel"] or 0)]
        if apart := [f"{row['offset_nm']:+.0f}" for row in rows if row["offset_nm"] is not None]:
            texts.append(f"{names[c]} lies {', '.join(apart)} nm along the line from {first}.")
        if (row := rows[0])["pearson"] is not None:
            texts.append(
                f"Pearson's r is {row['pearson']:.2f}. By Manders, {row['manders_own']:.0%} of "
                f"{names[c]} lies on {first}, and {row['manders_other']:.0%} of {first} on it."
            )
    return [*texts, *map(in_fields, table.warnings)]


def _measure_quietly(results: Any, shapes: Any, thickness: float | None) -> "colorme.Measurements":
    """The panel shows the warnings itself."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", colorme.ColormeWarning)
        return colorme.measure_all(results, shapes, thickness=thickness)
