"""The types of `Result.estimates`. They hold plain values, and are stored as they are."""

from typing import TypedDict


class Finding(TypedDict):
    code: str
    severity: str
    values: dict[str, object]


class CrosstalkEstimate(TypedDict):
    along: str
    correlation: float


class BrightnessCurve(TypedDict):
    frames: list[float]
    mean: list[float]


class DriftEstimate(TypedDict):
    frames: list[float]
    shifts: list[list[float]]
    extent: float
    jumps: list[int]
    significant: bool
    corrected: bool


class MotionEstimate(TypedDict):
    """Places are boxes of camera pixels: the start and stop of the rows, then of the columns."""

    travel: float | None
    nm_per_frame: float | None
    nm_per_second: float | None
    corrected: bool
    brief: list[list[int]]
    brief_frames: list[int] | None
    blurred: list[list[int]]


class SeriesDrift(TypedDict):
    """The `shifts` of some `windows` from the first, in nm by rows and columns."""

    windows: list[float]
    shifts: list[list[float]]
    significant: bool


class AlignmentEstimate(TypedDict):
    channel: int
    beads: int
    residual: float
    corner_error: float
    matrix: list[list[float]]


class ResolutionEstimate(TypedDict, total=False):
    """The last four are the Fourier ring correlation's, and need `resolution=True`."""

    nm: float | None
    period_nm: float | None
    withheld: str | None
    lens_period_nm: float
    ring_nm: float | None
    limited_by_grid: bool
    grid_limit: float
    frequencies: list[float]
    correlation: list[float]


class Estimates(TypedDict, total=False):
    """What a reconstruction measured of its movie: the type of ``Result.estimates``.

    It is a plain dict. A result from an earlier release lacks the keys that were added since.

    Attributes
    ----------
    verdict : str
        One of ``VERDICTS``.
    reasons, mended : list of str
        The warnings that stand against the result, and those of faults that were corrected.
    findings : list of dict
        Each warning for programs: its ``code``, its ``severity``, and the ``values`` in it.
    frames : int
        How many frames were used.
    independent_frames : float
        How many they are worth, since blinking outlasts a frame.
    blank_frames, dark_frames, repeated_frames : list of int
        The frames that were left out.
    spike_frames : list of int
        The frames from which cosmic rays were removed.
    vibration, sway : float
        The rigid and the non-rigid motion that were removed, in nm rms on one axis.
    line_noise : list of float
        The noise of whole rows and of whole columns that was removed, in counts rms.
    smear : dict or None
        The readout crosstalk that was removed: the ``correlation`` of neighbours, and the lines
        that it runs ``along``.
    shared_light, row_offset, one_bit_firing : float
        Other faults that were corrected, or 0: the rms depth of moving bands or flicker, the pixels
        between odd and even rows, and the share of one-bit frames in which a place fired at most.
    average : int
        The frames in each average that the covariance was taken from.
    masked_pixels : int
        Those that do not see the sample.
    seen : list of list of int
        The start and stop of the rows, and of the columns, that no drift carried out of the frame.
    pixel_maps : list of str
        Which of "offset" and "gain" were images.
    pixel_size_origin, fwhm_origin : str
        Where the values in use came from.
    measured_fwhm : list of float or None
        The PSF's width in the covariance, in nm for rows and columns.
    measured_fwhm_error, haze, width_spread : float or None
        Relative to that width: its standard error, how much wider it is at long lags, and how much
        it varies over the field.
    mean_frame_fwhm : list of float
        The width of the PSF that the picture was drawn with, in nm.
    diffraction : float or None
        How sharply the PSF's transfer function ends, from 0 for a Gaussian to 1 for a lens.
    focus_nm : float or None
        How far the sample lies from the focus, or from the bead's, over the whole frame. It is 0
        unless the blinking shows otherwise, and None if that is too weak to tell.
    aberrations : dict
        Those of "spherical aberration", "astigmatism", "coma" and "trefoil" that the movie or the
        bead clearly shows, in waves rms.
    psf_varies : bool
        Whether the PSF was found to vary over the frame.
    halo : float
        The share of the intensity in the PSF's wings.
    ridge, cel0_share, mu : float
        These options, as they were used.
    strength : float or None
        The regularisation weight of the refinement, before ``ridge`` scales it.
    strength_origin : str or None
        What chose that weight.
    converged : bool
        Whether the support solver reached its tolerance.
    support_fraction : float
        The share of the fine pixels in the support.
    blinks : bool or None
        Whether any blinking shows.
    fluctuation : float
        The blinking's variance over the noise's, on the structures.
    noise_slope : float
        The noise's variance for each count of light.
    residual : float
        The share of the mean frame's structure that the result does not explain.
    background_share : float
        Of the light above the frame's darkest place, the share that went to the background.
    filled_share : float or None
        Of the drawn light, the share in filled bodies.
    section_nm : float or None
        The thickness of the optical section.
    total_intensity : float
        The sum of the intensity, in counts a frame.
    bleaching, initial_intensity : float or None
        The share of the structures' light that is lost from the first frame to the last, and the
        total intensity in the first frame. Both need the frames, and not only their covariance.
    light : dict or None
        The curve that they were fitted to: the structures' light over its mean.
    brightness, drift : dict
        Curves over the frames, in counts and in nm. ``drift`` is None if it was not measured.
    motion : dict or None
        The sample's own: its ``travel`` and speed, the places that were drawn from the
        ``brief_frames`` alone, and those that stay ``blurred``. None if nothing moved.
    resolution : dict
        ``nm`` and ``period_nm``, or why they are ``withheld``; and the ring correlation.
    alignment : dict
        Only for a channel that was moved: the affine map, and its errors in nm.
    moved : list of list of float
        Only for a picture that was aligned or moved back along a series' drift: the matrix that
        takes its (row, column, 1) to the camera's pixels.
    unmoved_intensity : float
        Only for such a picture: its total before a strip was moved out of the frame.
    """

    verdict: str
    reasons: list[str]
    mended: list[str]
    findings: list[Finding]
    frames: int
    independent_frames: float
    blank_frames: list[int]
    dark_frames: list[int]
    repeated_frames: list[int]
    spike_frames: list[int]
    vibration: float
    sway: float
    line_noise: list[float]
    smear: CrosstalkEstimate | None
    shared_light: float
    row_offset: float
    one_bit_firing: float
    average: int
    masked_pixels: int
    seen: list[list[int]]
    pixel_maps: list[str]
    pixel_size_origin: str
    fwhm_origin: str
    measured_fwhm: list[float] | None
    measured_fwhm_error: float | None
    haze: float | None
    width_spread: float | None
    mean_frame_fwhm: list[float]
    diffraction: float | None
    focus_nm: float | None
    aberrations: dict[str, float]
    psf_varies: bool
    halo: float
    ridge: float | None
    cel0_share: float | None
    mu: float
    strength: float | None
    strength_origin: str | None
    converged: bool
    support_fraction: float
    blinks: bool | None
    fluctuation: float
    noise_slope: float
    residual: float
    background_share: float
    filled_share: float | None
    section_nm: float | None
    total_intensity: float
    bleaching: float | None
    initial_intensity: float | None
    light: BrightnessCurve | None
    brightness: BrightnessCurve
    drift: DriftEstimate | None
    motion: MotionEstimate | None
    resolution: ResolutionEstimate
    alignment: AlignmentEstimate
    moved: list[list[float]]
    unmoved_intensity: float


class VolumeEstimates(Estimates, total=False):
    """What `Volume.estimates` holds beyond the keys that it shares. `Volume` explains them."""

    psf_origin: str
    departures: dict[str, float]
    true_depths: bool
    sample_index: float
    plane_shifts: list[list[float]]
    plane_gains: list[float]
    plane_verdicts: list[str]
    lost_planes: list[int]
    beyond_share: float
    depth_resolution: float | None
