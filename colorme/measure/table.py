"""Many lines and regions, over all the results of a study, as one table."""

import math
import os
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from natsort import natsorted

from ..errors import ColormeWarning, InputError, OutputError, SettingsError
from ..read.folder import is_pattern, matches_of
from ..result import Result, Series, load
from ..result.overview import holds_volumes, results_within
from ..settings import real_number
from ..tables import write_table
from .placing import Drawing, DrawnOn
from .rows import COLUMNS, NOT_ALIGNED, Row, rows_of
from .shape_files import read_drawing, shape_files_in
from .shapes import Shape

Results = Result | Series | str | os.PathLike[str]
Shapes = Shape | str | os.PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """A tidy table, as `measure_all` gives it. ``pandas.DataFrame(table.rows)`` takes it.

    Attributes
    ----------
    rows : list of dict
        One for each result and region, and for each peak on a line. All have the same keys, with
        None where a column does not apply.
    warnings : tuple of str
        What speaks against the table as a whole. Each row has its own too.
    """

    rows: list[dict[str, Any]]
    warnings: tuple[str, ...] = ()
    _shape_files: tuple[Path, ...] = ()

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the rows under their header.

        Parameters
        ----------
        path : str or path
            Of a CSV file.
        overwrite : bool, default False
            Whether to replace a file that is there. One that holds the shapes is never replaced.
        """
        if os.path.exists(path) and any(
            one.exists() and one.samefile(path) for one in self._shape_files
        ):
            raise OutputError(f"{path} holds the shapes. Choose another name for the table.")
        write_table(Path(path), [COLUMNS, *([*row.values()] for row in self.rows)], overwrite)

    def __len__(self) -> int:
        return len(self.rows)

    def __str__(self) -> str:
        shapes = len({(row["result"], row["shape"]) for row in self.rows})
        results = len({row["result"] for row in self.rows})
        verdicts = Counter(row["verdict"] for row in self.rows)
        counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
        return f"{len(self)} rows ({counts}), of {shapes} shapes on {results} results or series."

    def __repr__(self) -> str:
        return f"<colorme.Measurements: {self}>"


def measure_all(
    results: Results | Iterable[Results] | Mapping[str, Results],
    shapes: Shapes | Iterable[Shapes] | None = None,
    *,
    thickness: float | None = None,
    drawn_on: DrawnOn | None = None,
) -> Measurements:
    """Measure many lines and regions in all windows, planes and channels of many results.

    A line gives the widths of what it crosses, as `profile` does, and a region its intensity. Each
    further channel is compared with the first: by the offset of its peaks along a line, and by
    Pearson's and Manders' coefficients in a region.

    Parameters
    ----------
    results : Result, Series, path, list or dict
        A folder may be a batch's, and a pattern may match several. A dict gives them names.
    shapes : Shape, path or list, optional
        For all the results. Files are read as by `read_shapes`. By default each result has its
        own: those in the ROI files and napari tables that were saved in its folder.
    thickness : float, optional
        Over which lines average, in nm. By default it is a line's own, or two PSF widths.
    drawn_on : {'result', 'mean', 'movie'}, optional
        Whose pixels the files count, where that is not clear. See `read_shapes`.

    Returns
    -------
    Measurements
        Each row names its movie, window and shape.

    Examples
    --------
    >>> import colorme
    >>> scene = colorme.simulate.movie(colorme.simulate.line_pair(distance=200, rng=0), rng=0)
    >>> result = colorme.reconstruct(scene.movie, 100, 229)
    >>> line = colorme.Shape("across", "line", [(1500, 2000), (2500, 2000)])
    >>> box = colorme.Shape("middle", "rectangle", [(1000, 1000), (3000, 2000)])
    >>> table = colorme.measure_all(result, [line, box])
    >>> [(row["shape"], row["peak"]) for row in table.rows]
    [('across', 0), ('across', 1), ('middle', None)]
    >>> round(table.rows[2]["area_um2"], 3)
    2.0
    """
    if thickness is not None:
        thickness = real_number("thickness", thickness, 0, math.inf)
    given = None if shapes is None else _listed(shapes, Shape, "shapes as Shape objects or files")
    drawings: dict[Path, Drawing] = {}
    rows: list[Row] = []
    doubts = []
    for name, series, folder in _opened(results):
        own = given if given is not None else shape_files_in(folder) if folder else []
        if not own:
            doubts.append(f"{name} has no shapes, and was not measured.")
            continue
        first = next(iter(series))
        placed = []
        for one in own:
            if isinstance(one, Shape):
                placed.append(one)
                continue
            path = Path(one).expanduser()
            if path not in drawings:
                drawings[path] = read_drawing(path)
            placed += drawings[path].on(first, drawn_on)
            doubts += drawings[path].passed_over
        rows += rows_of(name, series, _named_apart(placed), thickness)
    doubts += _check_measured(rows)
    table = Measurements(
        [{column: row.get(column) for column in COLUMNS} for row in rows],
        (*dict.fromkeys(doubts),),
        (*(path.absolute() for path in drawings),),
    )
    for text in table.warnings:
        warnings.warn(text, ColormeWarning, stacklevel=2)
    return table


def _listed(given: Any, kind: Any, what: str) -> list[Any]:
    single = str | os.PathLike | kind
    items = [*given] if isinstance(given, Iterable) and not isinstance(given, single) else [given]
    if not all(isinstance(item, single) for item in items):
        raise SettingsError(f"Give {what}, one or a list of them.")
    return items


def _opened(results: Any) -> Iterator[tuple[str, Series, Path | None]]:
    """Each with its name, and its folder if it is read from one."""
    names: list[str | None] = [*results] if isinstance(results, Mapping) else []
    given = results.values() if isinstance(results, Mapping) else results
    items = _listed(given, Result | Series, "results as Result or Series objects or folders")
    seen = set()
    for n, item in enumerate(items):
        name = names[n] if names else None
        if isinstance(item, Result | Series):
            yield name or f"result {n}", Series.of(item), None
            continue
        folders = _folders(Path(item).expanduser())
        for folder in folders:
            if folder.resolve() not in seen:
                seen.add(folder.resolve())
                label = name if len(folders) == 1 else name and f"{name}/{folder.name}"
                yield label or folder.as_posix(), Series.of(load(folder)), folder


def _folders(path: Path) -> list[Path]:
    tops = natsorted(matches_of(path)) if is_pattern(path) else [path]
    if found := [folder for top in tops for folder in results_within(top)]:
        for folder in (one for one in found if holds_volumes(one)):
            raise InputError(
                f"{folder} holds a volume, and shapes are measured in 2D results. Open its "
                "intensity.tif in Fiji or napari, where it has its true scale."
            )
        return found
    if path.is_file() and [*results_within(path.parent, 0)]:
        raise InputError(f"{path} is a file of a result. Give its folder, {path.parent}.")
    if path.name.endswith("summary.csv") and path.is_file():  # A shell's match of "results/*".
        return []
    raise InputError(f"{path} holds no result. Give the folder that colorme reconstruct wrote.")


def _named_apart(shapes: list[Shape]) -> list[Shape]:
    """Rows of two shapes must not pass for those of one."""
    seen = Counter[str]()
    named = []
    for shape in shapes:
        seen[shape.name] += 1
        again = seen[shape.name]
        named.append(replace(shape, name=f"{shape.name} ({again})") if again > 1 else shape)
    return named


def _check_measured(rows: list[Row]) -> list[str]:
    """A sentence for each shape that does not fit its picture. If none does, that is an error."""
    if not rows:
        raise SettingsError(
            "There are no shapes to measure. Give them with --shapes (shapes=), or save Fiji's "
            "RoiSet.zip or a napari shapes layer in each result's folder."
        )
    tried = [row for row in rows if "unit" in row]
    missed = [row for row in tried if "area_um2" not in row and "length_nm" not in row]
    texts = [
        f"{row['shape']} was not measured on {row['result']}. {row['warnings']}" for row in missed
    ]
    if len(missed) == len(tried):
        raise SettingsError(texts[0])
    if any(NOT_ALIGNED in (row.get("warnings") or "") for row in rows):
        texts.append(NOT_ALIGNED)
    return texts
