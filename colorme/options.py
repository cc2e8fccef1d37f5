"""Every option once: its type, default, limits and help.

The library's signatures, the command's flags and the widget's fields are all drawn from here.
"""

import inspect
import math
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    Protocol,
    TypedDict,
    TypeVar,
    Union,
    get_args,
    get_origin,
    get_type_hints,
)

Function = TypeVar("Function", bound=Callable[..., Any])
Width = float | tuple[float, float]
Widths = Width | str | Mapping[int, Width | str]  # A mapping has one for each channel.
Range = tuple[int | None, ...] | slice | range
Choice = int | str | Sequence[int | str] | None  # of channels, planes or positions
Preset = Literal["structures", "points", "paper", "sparcom"]
Window = int | Literal["auto"] | None
DriftMode = Literal["correct", "warn", "ignore"]
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Option:
    """One option of the library, the command and the widget. `OPTIONS` holds them by name.

    Attributes
    ----------
    help : str
        What it does.
    default : object
        Its value under the preset ``"structures"``.
    limits : (float, float)
        Of a number.
    unset : str
        What a default of None means.
    form : str
        How a value is typed in a command.
    name : str
        The keyword.
    group : str
        Its heading in the command's help.
    kind : type
        Of its value.
    choices : tuple of str
        Its values, if there are few.
    """

    help: str
    default: Any = None
    limits: tuple[float, float] = (-math.inf, math.inf)
    unset: str = ""
    form: str = "N"
    name: str = ""
    group: str = ""
    kind: type = str
    choices: tuple[str, ...] = ()

    @property
    def flag(self) -> str:
        """Its name on the command line."""
        return "--" + self.name.replace("_", "-")

    @property
    def description(self) -> str:
        """Its help, with the default."""
        default = self.unset if self.default is None else self.default
        return self.help + (f" (default: {default})" if default != "" else "")


class _Array(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...


_Image = str | os.PathLike[str] | _Array
_DATA = "from the data"


class _Place(TypedDict, total=False):
    channel: Annotated[int | str | None, Option("which channel to take, from 0 or by name")]
    z: Annotated[int | None, Option("which z plane to take, from 0")]
    position: Annotated[int | None, Option("which position to take, from 0")]


class _Frames(TypedDict, total=False):
    join: Annotated[bool, Option("take several stacks as one movie, in natural order", False)]
    time_axis: Annotated[
        int | str | None,
        Option("the axis that is time, by letter or number, if the file does not say", form="AXIS"),
    ]
    split: Annotated[
        Literal["left-right", "top-bottom", "quadrants"] | None,
        Option("take the parts of an image splitter's frame as channels", unset="one whole frame"),
    ]
    variable: Annotated[
        str | None, Option("the array in an HDF5, MATLAB or Zarr file", form="NAME")
    ]
    frames: Annotated[
        Range | None,
        Option("start, stop and step, as in a slice", unset="all", form="START:STOP[:STEP]"),
    ]
    roi: Annotated[
        tuple[Range, Range] | None,
        Option("rows and columns, as in slices", unset="all", form="TOP:BOTTOM,LEFT:RIGHT"),
    ]


class ReadOptions(_Place, _Frames, total=False):
    """What to take from a file."""


class _Scale(TypedDict, total=False):
    pixel_size: Annotated[
        float | None,
        Option("at the sample, in nm or with a unit", unset="from the file", form="NM"),
    ]
    fwhm: Annotated[
        Width | None,
        Option(
            "the PSF's true FWHM in nm; 240,250 is rows and columns, and 240/290 one for each "
            "channel",
            unset="measured",
            form="NM",
        ),
    ]


class _Instrument(TypedDict, total=False):
    psf: Annotated[
        _Image | Mapping[int, _Image] | None,
        Option(
            "an image or raw z stack of one bead, in place of fwhm; one with channels, or "
            "a.tif,b.tif, has a PSF for each",
            form="FILE",
        ),
    ]
    na: Annotated[float | None, Option("numerical aperture; with wavelength, in place of fwhm")]
    wavelength: Annotated[
        float | str | Mapping[int, float | str] | None,
        Option("of the emission, in nm; 520/600 is one for each channel", form="NM"),
    ]
    align: Annotated[
        _Image | None,
        Option("an image of beads in every channel, to align them to channel 0", form="FILE"),
    ]
    offset: Annotated[
        float | _Image,
        Option("the camera's level in the dark, or a dark frame or stack", 0.0, form="COUNTS|FILE"),
    ]
    gain: Annotated[
        float | _Image,
        Option(
            "counts per photon, or a map of them; results are then in photons",
            1.0,
            (1e-12, math.inf),
            form="N|FILE",
        ),
    ]


class _Basic(TypedDict, total=False):
    upsample: Annotated[int, Option("fine pixels to a camera pixel", 4, (1, 16), form="Q")]
    drift: Annotated[
        DriftMode, Option("what to do about stage drift and the sample's own motion", "correct")
    ]
    average: Annotated[
        int | None,
        Option("frames to average, for slow blinking; 1 for none", None, (1, 256), _DATA, "FRAMES"),
    ]


class _Running(TypedDict, total=False):
    preset: Annotated[Preset, Option("a set of values for the method's options", "structures")]
    resolution: Annotated[bool, Option("also compare two halves of the frames", False)]
    window: Annotated[
        Window,
        Option(
            "make a time lapse, one image from so many frames. auto lets the motion decide",
            form="FRAMES|auto",
        ),
    ]
    step: Annotated[int | None, Option("frames between windows", unset="the window", form="FRAMES")]
    comparable: Annotated[
        bool, Option("give all movies one PSF and regularisation weight for each channel", False)
    ]
    workers: Annotated[
        int | None, Option("threads; the result does not depend on it", unset="one a core")
    ]
    scheduler: Annotated[str | None, Option("a Dask cluster to work on", form="ADDRESS")]


class DepthOptions(TypedDict, total=False):
    z_step: Annotated[
        float | str | None,
        Option("between the planes, in nm or with a unit", unset="from the file", form="NM"),
    ]
    plane_frames: Annotated[
        int | None,
        Option("in a flat stack, the frames of each plane", form="FRAMES"),
    ]
    planes: Annotated[
        int | None, Option("in a flat stack of several time points, the planes of each")
    ]
    refractive_index: Annotated[
        float | None, Option("of the immersion medium", None, (1, 2), "from the NA")
    ]
    sample_index: Annotated[
        float | None,
        Option("the sample's refractive index, for true depths", None, (1.3, 1.56), "fitted"),
    ]
    section: Annotated[
        float | str | None,
        Option("the FWHM of a spinning disk's section or of a light sheet", form="NM"),
    ]
    light_sheet: Annotated[
        bool, Option("only the plane that is filmed is lit, and bleaches", False)
    ]
    psf_step: Annotated[
        float | str | None,
        Option("between the planes of the bead's z stack", unset="from its file", form="NM"),
    ]


class _Volume(DepthOptions, total=False):
    volume: Annotated[bool, Option("make one 3D image from a z stack of movies", False)]


class _Output(TypedDict, total=False):
    overwrite: Annotated[bool, Option("replace an existing result", False)]
    report: Annotated[bool, Option("also write report.html", False)]
    white: Annotated[
        float | str | Sequence[float] | None,
        Option(
            "the intensity that gets full colour in the reports; 120/80 is one for each channel",
            unset="from the pictures, and one for a whole batch",
            form="N[/N]",
        ),
    ]


class IntensityOptions(TypedDict, total=False):
    guided: Annotated[bool, Option("let the variance shape the intensity", True)]
    background: Annotated[Literal["smooth", "constant"], Option("the background's form", "smooth")]
    mu: Annotated[float | None, Option("smoothness of the intensity", None, (0, 1e6), _DATA)]


class _Method(IntensityOptions, total=False):
    detrend: Annotated[
        bool, Option("remove bleaching, flicker, small motions and the camera's faults", True)
    ]
    noise: Annotated[
        Literal["per-pixel", "uniform", "none"],
        Option("the noise term in the covariance", "per-pixel"),
    ]
    overhang: Annotated[bool, Option("let the fine grid reach past the frame", True)]
    penalty: Annotated[Literal["cel0", "l1"], Option("the sparsity penalty", "cel0")]
    weights: Annotated[
        Literal["local", "global"], Option("which peak the penalty is relative to", "local")
    ]
    lam: Annotated[
        float,
        Option("λ over the λ that empties the support; more is sparser", 1.6e-3, (1e-12, math.inf)),
    ]
    cel0_share: Annotated[
        float | None,
        Option("CEL0's weight on the ℓ1 support, over the ℓ1 weight", None, (1e-3, 1), _DATA),
    ]
    ridge: Annotated[
        float | None,
        Option("more gives smoother, more continuous structures", None, (0, 1e3), _DATA),
    ]
    restarts: Annotated[int, Option("further CEL0 runs, whose supports are united", 0, (0, 100))]
    merge: Annotated[
        float,
        Option("join support pixels closer than this many PSF widths into points", 0.0, (0, 2)),
    ]
    refine: Annotated[bool, Option("refine the sparse solution by the frames' likelihood", True)]
    only_blinking: Annotated[
        bool, Option("draw only what is seen to blink, and never a deconvolution", False)
    ]
    tolerance: Annotated[float, Option("of the solvers", 1e-4, (1e-7, 0.1))]
    max_sweeps: Annotated[int, Option("of the support solver", 20_000, (2, math.inf))]
    tile: Annotated[
        int | None, Option("side of a tile, in pixels", None, (16, math.inf), "128 or 256")
    ]


class SolveOptions(_Instrument, _Basic, _Method, total=False):
    """What shapes a result once the frames are chosen."""


class Options(ReadOptions, SolveOptions, total=False):
    """The keywords of `find_support`, beyond those that it names."""


class _Run(_Output, total=False):
    preset: Preset
    resolution: bool
    workers: int | None
    scheduler: Any
    progress: Progress | bool | None


class RunOptions(Options, _Run, total=False):
    """The keywords of `reconstruct` and `time_lapse`."""


class ExperimentOptions(_Frames, SolveOptions, _Run, total=False):
    """The keywords of `reconstruct_all`, beyond those that it names."""


class VolumesOptions(ExperimentOptions, DepthOptions, total=False):
    """The keywords of `reconstruct_volumes`, beyond those that it names."""


class VolumeOptions(VolumesOptions, total=False):
    """The keywords of `reconstruct_volume`."""

    channel: int | str | None
    z: Choice
    position: int | None


class BatchOptions(ExperimentOptions, _Volume, total=False):
    """The keywords of `reconstruct_files`, beyond those that it names."""

    channel: Choice
    z: Choice
    position: Choice


def _declared(group: str, table: type) -> dict[str, Option]:
    options = {}
    for name, hint in get_type_hints(table, include_extras=True).items():
        kind, option = get_args(hint)
        if get_origin(kind) in (Union, UnionType):
            kind = next(part for part in get_args(kind) if part is not NoneType)
        choices = get_args(kind) if get_origin(kind) is Literal else ()
        kind = str if choices else get_origin(kind) or kind
        options[name] = replace(option, name=name, group=group, kind=kind, choices=choices)
    return options


OPTIONS: dict[str, Option] = {
    **_declared("output", _Output),
    **_declared("optics and camera", _Scale),
    **_declared("optics and camera", _Instrument),
    **_declared("reading", ReadOptions),
    **_declared("running", _Basic),
    **_declared("running", _Running),
    **_declared("volumes", _Volume),
    **_declared("method", _Method),
}

_PUBLISHED: SolveOptions = {
    "detrend": False,
    "drift": "warn",
    "noise": "uniform",
    "overhang": False,
    "weights": "global",
    "lam": 5e-4,
    "cel0_share": 1.0,
    "ridge": 0.0,
    "refine": False,
    "guided": False,
    "background": "constant",
}
PRESETS: dict[str, SolveOptions] = {
    "structures": {},
    "points": {"ridge": 5e-4, "lam": 3e-3, "cel0_share": 0.5, "merge": 0.23, "refine": False},
    "paper": {**_PUBLISHED, "restarts": 10},
    "sparcom": {**_PUBLISHED, "penalty": "l1", "noise": "none"},
}


def documented(keywords: type) -> Callable[[Function], Function]:
    """For `help()`: spell out a function's `**options`, and add those that its docstring lacks."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        named = [one for one in signature.parameters.values() if one.kind != one.VAR_KEYWORD]
        defaults = {name: option.default for name, option in OPTIONS.items()}
        named += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=defaults.get(name))
            for name in keywords.__annotations__
        ]
        function.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
        text = inspect.cleandoc(function.__doc__ or "")
        options = (OPTIONS[one.name] for one in named if one.name in OPTIONS)
        entries = [_entry(option) for option in options if f"\n{option.name} : " not in text]
        if entries:
            text = "\n".join([text, "", "Other Parameters", "----------------", *entries])
        function.__doc__ = text
        return function

    return decorate


def _entry(option: Option) -> str:
    """In numpydoc's form."""
    kind = f"{{{', '.join(map(repr, option.choices))}}}" if option.choices else option.kind.__name__
    if option.form.endswith("FILE"):
        kind = "path or array" if option.form == "FILE" else f"{kind}, path or array"
    sentence = f"{option.description[0].upper()}{option.description[1:]}."
    explanation = textwrap.indent(textwrap.fill(sentence, 92), "    ")
    return f"{option.name} : {kind}, optional\n{explanation}"
