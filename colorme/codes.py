"""The kinds of things that the checks find."""

from enum import Enum, unique


@unique
class Code(Enum):
    """A result stores the name, in lower case. The value is the title that a summary shows."""

    # The file and the options
    ODD_FILE = "the file is irregular"
    NO_MOVIE = "the frames may not be a movie"
    BURSTS = "the frames are several bursts"
    BURSTS_ON_Z = "the planes may be bursts"
    ROW_ORDER = "the rows are upside down"
    IMPLAUSIBLE_PIXEL = "the pixel size is implausible"
    HIGH_OFFSET = "the offset is too high"
    WIDTH_PAIR = "two widths for two channels"

    # The frames
    BLANK_FRAMES = "some frames are blank"
    DARK_FRAMES = "some frames are dark"
    REPEATED_FRAMES = "some frames are repeats"
    ALTERNATION = "odd and even frames differ"
    FOCUS_LOST = "the focus was lost"
    SPIKES = "spikes"
    AVERAGED = "slow blinking"

    # The camera and the lamp
    SATURATION = "the camera saturated"
    ONE_BIT_SATURATION = "the one-bit frames saturate"
    ROW_OFFSET = "odd and even rows lie apart"
    ROW_NOISE = "row noise"
    COLUMN_NOISE = "column noise"
    CROSSTALK = "readout crosstalk"
    SHARED_NOISE = "neighbouring pixels share noise"
    MASKED = "masked pixels"
    MOVING_BANDS = "moving bands of light"
    WHOLE_FRAME_CHANGES = "the whole frame changes"
    STILL_STRIPES = "still stripes are drawn"

    # Motion
    DRIFT = "the sample drifted"
    JUMPS = "the stage jumped"
    VIBRATION = "the sample shook or jumped"
    NONRIGID_MOTION = "non-rigid motion"
    FLOW = "the sample moved"
    FEWER_FRAMES = "some places are drawn from fewer frames"
    WINDOWS = "a time lapse would show the motion"
    MOVER = "something moves"

    # The optics
    UNDERSAMPLED = "the PSF is undersampled"
    ROUGH_WIDTH = "the PSF width was measured on a weak signal"
    WIDTH_DISAGREES = "the PSF width disagrees with the movie"
    OWN_WIDTH = "the window has its own PSF"
    OUT_OF_FOCUS = "the sample is far out of focus"
    MIRRORED = "the channel is mirrored"
    POOR_ALIGNMENT = "the channels are poorly aligned"

    # The fit
    EMPTY_SUPPORT = "the support is empty"
    NOT_CONVERGED = "the support solver did not converge"
    NO_BLINKING = "no blinking shows"
    WEAK_BLINKING = "too little blinking"
    WEAK_SIGNAL = "too little blinking and light"
    NEAR_THE_NOISE = "structures are close to the noise"
    CROWDED = "the sample is not sparse"
    NO_BACKGROUND = "the sample fills the frame"
    STILL_SPOTS = "spots that do not blink"
    RESIDUAL = "much of the mean frame is unexplained"

    # Series
    BLEACHING = "bleaching"
    SERIES_DRIFT = "the sample drifted over the series"
    CHANNELS_DRIFT = "the channels moved apart"
    SERIES_FOCUS = "the focus changed over the series"

    # Volumes
    PLANES_APART = "the planes are too far apart"
    FEW_PLANES = "the planes are too few"
    LOST_PLANES = "some planes were left out"
    BEYOND_THE_STACK = "the sample lies mostly beyond the stack"
    DEPTH_PSF_DISAGREES = "the PSF in depth disagrees with the stack"
    VOLUME_RESIDUAL = "much of the mean frames is unexplained"
    EMPTY_VOLUME = "the volume is empty"
