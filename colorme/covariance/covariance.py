"""The mean frame and the covariances of nearby pixels, gathered in one pass."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .._core.lags import MAX_LAG
from ..errors import InputError
from ..motion.flow import Motion
from ..settings import whole_number
from ..storage import check_format, replacing_file
from .block import BLOCK
from .frame_log import FrameLog
from .halves import Halves
from .products import padded, products_shape
from .sums import Sums

DEFAULT_MAX_LAG = 5
FORMAT = "colorme-covariance"
FORMAT_VERSION = 6
_STORED_PADDING = 8  # Rows of sums are stored at a multiple of this length.


class Covariance:
    """All that a reconstruction needs of a movie: its mean, and nearby pixels' covariances.

    Feed it with `add`, or get one from `accumulate`. Then give it to `reconstruct` in place of the
    movie, as often as you like. It keeps no frames beyond an unfinished block, and how the frames
    are cut into chunks does not matter.

    Parameters
    ----------
    max_lag : int, default 5
        The furthest pair of pixels that is kept, on each axis. 1.3 PSF widths are enough.
    detrend : bool, default True
        Remove bleaching, flicker, small motions and the camera's faults within each block of 64
        frames. Without it, `lags` are entries of `numpy.cov`.

    Examples
    --------
    >>> import colorme
    >>> scene = colorme.simulate.movie(colorme.simulate.filaments(rng=0), frames=100, rng=0)
    >>> colorme.Covariance().add(scene.movie[:30]).add(scene.movie[30:]).frames
    100
    """

    def __init__(self, *, max_lag: int = DEFAULT_MAX_LAG, detrend: bool = True) -> None:
        self._sums = Sums(whole_number("max_lag", max_lag, 2, MAX_LAG), bool(detrend))

    def add(self, frames: Any) -> "Covariance":
        """Take the next frames, 64 at a time. If some are refused, the earlier ones still count.

        Parameters
        ----------
        frames : array
            One frame (H, W), or anything sliceable of shape (T, H, W), in counts.

        Returns
        -------
        Covariance
            This one.
        """
        frames = frames if hasattr(frames, "shape") else np.asarray(frames)
        if len(frames.shape) == 2:
            frames = np.asarray(frames)[None]
        if len(frames.shape) != 3 or 0 in frames.shape[1:] or frames.dtype.kind not in "uifb":
            raise InputError(
                f"Give real frames of shape (T, H, W), not {frames.dtype} {frames.shape}."
            )
        self._sums.log.corrected = self._sums.steadying = None  # These frames are not moved back.
        for start in range(0, frames.shape[0], BLOCK):
            # A copy, because the caller may reuse its buffer before the block is full.
            self._sums.feed(self._sums.screen(np.array(frames[start : start + BLOCK])))
        return self

    def merge(self, other: "Covariance") -> "Covariance":
        """Take in the frames of another covariance, as if they followed these.

        Parameters
        ----------
        other : Covariance
            With the same frame size, `max_lag` and `detrend`.

        Returns
        -------
        Covariance
            This one.
        """
        self._sums.merge(other._sums)
        return self

    @property
    def frames(self) -> int:
        """How many frames count. Blank ones do not."""
        return self._sums.frames

    @property
    def mean(self) -> np.ndarray:
        """The mean frame, in counts, of shape (H, W)."""
        return self._sums.settled().mean.copy()

    @property
    def lags(self) -> np.ndarray:
        """The covariances in counts², of shape (H, L + 1, 2L + 1, W), with L the `max_lag`.

        Entry [y, dy, L + dx, x] pairs pixel (y, x) with (y + dy, x + dx). Each pair is held once:
        entries with dy = 0 and dx < 0, or outside the frame, are zero. If `accumulate` averaged the
        frames, these are the covariances of their averages.
        """
        sums = self._sums.settled()
        return sums.lags(sums.max_lag) / np.float32(sums.log.averaged)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one file, whole or not at all.

        Parameters
        ----------
        path : str or path
            End it in ``.npz``, by which `reconstruct` and the command know it.
        overwrite : bool, default False
            Whether to replace a file that is there.
        """
        sums = self._sums.settled()
        header = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "max_lag": sums.max_lag,
            "detrend": sums.detrend,
            "notes": sums.log.stored(),
        }
        halves = {}
        if sums.halves:
            halves = {f"half_{name}": one for name, one in vars(sums.halves).items()}
            halves["half_products"] = _as_stored(sums.halves.products, sums.halves.totals.shape[2])
        with replacing_file(Path(path), overwrite) as file:
            np.savez(
                file,
                header=np.array(json.dumps(header)),
                products=_as_stored(sums.products, sums.mean.shape[1]),
                mean=sums.mean,
                thumbnails=np.array(sums.thumbnails),
                trace=sums.frame_trace(),
                **halves,
            )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Covariance":
        """Read what `save` wrote, in any release.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        Covariance
            More frames may be added to it.
        """
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
                header = json.loads(str(stored["header"]))
                check_format(path, header, FORMAT, FORMAT_VERSION)
                loaded = cls(max_lag=header["max_lag"], detrend=header["detrend"])
                sums = loaded._sums
                sums.log = FrameLog.from_stored(header["notes"])
                sums.thumbnails = list(stored["thumbnails"])
                sums.products = padded(np.require(stored["products"], "f4", "C"))
                sums.mean = stored["mean"]
                sums.traces = [stored["trace"]] if header["format_version"] > 1 else []
                if "half_counts" in stored:
                    sums.halves = Halves.empty(sums.mean.shape, sums.max_lag)
                    sums.halves.merge(
                        Halves(*(stored[f"half_{name}"] for name in vars(sums.halves)))
                    )
                if header["format_version"] < 6 and (path_taken := sums.corrected_drift()):
                    middles = np.mean(sums.log.spans, axis=1)
                    sums.log.seen = Motion(path_taken).seen(sums.mean.shape, middles)
            expected = products_shape(sums.mean.shape, sums.max_lag)
            if sums.mean.size and sums.products.shape != expected:
                raise ValueError("its arrays do not match")
        except InputError:
            raise
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path} is not a whole saved covariance ({error}). Save it again."
            ) from error
        return loaded


def _as_stored(products: np.ndarray, width: int) -> np.ndarray:
    return products[..., : -(-width // _STORED_PADDING) * _STORED_PADDING]


def sums_of(covariance: Covariance) -> Sums:
    return covariance._sums.settled()


def covariance_of(sums: Sums) -> Covariance:
    covariance = Covariance()
    covariance._sums = sums
    return covariance
