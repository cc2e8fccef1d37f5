"""From a volume's fit to the `Volume` that users see, with its verdict."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from .. import __version__
from ..codes import Code
from ..diagnostics import Diagnostic, judgement, reasons_among
from ..estimates import VolumeEstimates
from ..motion.drift import diameter
from ..optics.depth import DepthPsf
from ..optics.depth_fit import ExpectedDepth
from ..optics.given_depth import NAMES, GivenDepth
from ..quality import volume_checks as checks
from ..quality.separation import withheld
from ..read.movie import Movie, describe, files_of
from ..result.volume import Volume
from ..spooling import each_image
from ..verdicts import FAILED, UNUSABLE
from ..volume.imaging import Spots
from ..volume.planes import Planes
from ..volume.tile import TileFit
from .job import Job
from .volume_planes import PlaneResults
from .volume_restoring import Restoring


@dataclass(frozen=True, eq=False)
class VolumeJob:
    """Everything but the frames that decides a volume.

    foci : of the planes that are taken, in nm from the stack's first.
    descends : whether the stage's z falls as they rise.
    per_plane : the layers from one plane to the next.
    """

    job: Job
    depth: GivenDepth
    expected: ExpectedDepth
    foci: np.ndarray
    per_plane: int
    descends: bool

    @property
    def z_step(self) -> float:
        return float(np.diff(self.foci).mean())


@dataclass(frozen=True, eq=False)
class Solved:
    """`z` is as in `Volume`. `moved` is the drift since the first time point, in pixels."""

    results: PlaneResults
    planes: Planes
    spots: Spots
    z: np.ndarray
    restoring: Restoring
    moved: np.ndarray
    fit: TileFit

    @property
    def psf(self) -> DepthPsf:
        return self.spots.psf

    @property
    def axial_scale(self) -> float:
        """A length in `z`, over the same on the stage."""
        layers = self.spots.layers
        return float(np.ptp(self.z) / np.ptp(layers.places[layers.kept]))


def assemble_volume(solved: Solved, asked: VolumeJob, movies: Sequence[Movie]) -> Volume:
    headers = solved.results.headers
    usable = solved.results.usable
    first = next(iter(headers.values()))
    psf = solved.psf
    by_layer = np.array([one.sum(dtype=float) for one in each_image(solved.fit.intensity)])
    planes = _findings(solved, asked, by_layer)
    estimates = _estimates(solved, asked, float(by_layer.sum()))
    diagnostics = _diagnose(solved, asked, planes, estimates)
    estimates = {**estimates, **judgement(diagnostics)}
    across = checks.resolution_across(planes)
    if estimates["verdict"] == UNUSABLE or across is None:
        estimates["resolution"] = withheld("the volume is not to be used")
        estimates["depth_resolution"] = None
    else:
        estimates["resolution"] = {"nm": across, "period_nm": None, "withheld": None}
        estimates["depth_resolution"] = solved.axial_scale * checks.resolution_in_depth(
            across, psf.fwhm, psf.axial_fwhm, asked.z_step
        )

    def of_all_planes(images: np.ndarray) -> np.ndarray:
        if usable.all():
            return images
        whole = np.zeros((len(usable), *images.shape[1:]), np.float32)
        whole[usable] = images
        return whole

    depth = {name: getattr(asked.depth, name) for name in NAMES} | {"z_step": asked.z_step}
    source = describe(movies[0])
    source["z"] = None
    if asked.depth.plane_frames:
        source["frames"] = [source["frames"][0], describe(movies[-1])["frames"][1]]
    return Volume(
        intensity=solved.fit.intensity[::-1] if asked.descends else solved.fit.intensity,
        z=0 - solved.z[::-1] if asked.descends else solved.z,
        mean=of_all_planes(solved.planes.means),
        residual=of_all_planes(solved.fit.residual),
        axial_fwhm=solved.axial_scale * psf.axial_fwhm,
        fwhm=psf.fwhm,
        pixel_size=first.pixel_size,
        noise_variance=float(np.median([one.noise_variance for one in headers.values()])),
        settings={"preset": asked.job.preset, **asdict(asked.job.settings), **depth},
        source=source,
        estimates=estimates,
        warnings=[one.text for one in diagnostics],
        version=__version__,
        _reason_titles=tuple(one.title for one in reasons_among(diagnostics)),
        _inputs=tuple(files_of(movies)),
    )


def _findings(solved: Solved, asked: VolumeJob, by_layer: np.ndarray) -> list[checks.PlaneFindings]:
    headers = solved.results.headers
    layers = solved.spots.layers
    nearest = abs(layers.defocus[:, layers.kept]).argmin(axis=0)
    light = (
        np.bincount(nearest, by_layer, len(headers)) if by_layer.any() else np.ones(len(headers))
    )
    return [
        checks.PlaneFindings(number, header.estimates, header._diagnostics, share)
        for (number, header), share in zip(headers.items(), light / light.sum(), strict=True)
    ]


def _estimates(solved: Solved, asked: VolumeJob, total: float) -> VolumeEstimates:
    results = solved.results
    first = next(iter(results.headers.values()))
    fit = solved.fit
    numbers = np.arange(len(results.usable))

    def of_all_planes(values: np.ndarray) -> np.ndarray:
        return np.interp(numbers, numbers[results.usable], values)

    shifts = np.transpose([*map(of_all_planes, solved.restoring.shifts.T)]) * first.pixel_size
    gains = of_all_planes(solved.restoring.gains)
    pairs = zip(each_image(fit.beyond), each_image(fit.drawn), strict=True)
    beyond, within = np.sum(
        [(abs(one).sum(), abs(both - one).sum()) for one, both in pairs], axis=0
    )
    fwhm = solved.psf.fwhm / first.pixel_size
    is_measured = solved.psf.psf != asked.expected.psf.psf
    estimates: VolumeEstimates = {
        "frames": min(one.estimates["frames"] for one in results.headers.values()),
        "total_intensity": total,
        "pixel_size_origin": first.estimates["pixel_size_origin"],
        "pixel_maps": first.estimates["pixel_maps"],
        "fwhm_origin": "measured from the planes" if is_measured else "as stated",
        "psf_origin": asked.expected.origin,
        "departures": _departures(solved.psf, asked.expected),
        "true_depths": asked.expected.knows_index,
        "sample_index": solved.psf.psf.pupil.sample_index,
        "residual": checks.unexplained(fit.drawn, fit.residual, solved.planes.weights, fwhm),
        "beyond_share": float(beyond / (beyond + within or 1)),
        "bleaching": 1 - solved.restoring.bleaching.last,
        "initial_intensity": total,
        "plane_shifts": shifts.tolist(),
        "plane_gains": gains.tolist(),
        "plane_verdicts": [
            results.headers[n].verdict if n in results.headers else FAILED for n in numbers.tolist()
        ],
        "lost_planes": [*results.errors],
    }
    if "alignment" in first.estimates:
        estimates["alignment"] = first.estimates["alignment"]
    return estimates


def _departures(psf: DepthPsf, expected: ExpectedDepth) -> dict[str, float]:
    stated = expected.psf.parameters
    return {name: psf.parameters[name] - stated[name] for name in expected.freedom}


def _diagnose(
    solved: Solved,
    asked: VolumeJob,
    planes: list[checks.PlaneFindings],
    estimates: VolumeEstimates,
) -> list[Diagnostic]:
    """Every check, in the order in which its warning is shown."""
    psf = solved.psf
    pixel_size = next(iter(solved.results.headers.values())).pixel_size
    departures = [abs(estimates["departures"][name]) for name in ("size", "stretch")]
    extent = diameter(np.array(estimates["plane_shifts"]))
    moved = float(np.hypot(*solved.moved)) * pixel_size
    found = [
        *checks.check_step(asked.foci, asked.expected.axial_fwhm),
        *checks.check_lost_planes(solved.results.errors),
        *checks.check_planes(planes),
        *checks.check_restoring(extent, psf.fwhm, solved.restoring.bleaching),
        *checks.check_moved_back(moved),
        *checks.check_emptiness(estimates["total_intensity"]),
    ]
    if estimates["total_intensity"]:
        found += checks.check_fit(
            estimates["residual"],
            max(departures),
            estimates["beyond_share"],
            bool(psf.measured),
        )
    # ImageJ calls the frames of any flat stack slices.
    return [one for one in found if not (asked.depth.plane_frames and one.code is Code.NO_MOVIE)]
