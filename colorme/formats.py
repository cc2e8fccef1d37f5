"""The formats of the folders that colorme stores. Each is known by its manifest's name."""

from dataclasses import dataclass

REPORT = "report.html"


@dataclass(frozen=True)
class StoredFormat:
    """`holds` is what a message calls it. Only formats that hold the same replace each other.

    own : the files that it may write beside the manifest.
    """

    name: str
    version: int
    manifest: str
    holds: str
    own: tuple[str, ...] = ("intensity.tif", REPORT)

    @property
    def files(self) -> tuple[str, ...]:
        """The manifest comes last."""
        return *self.own, self.manifest


_OF_ANY_RECORD = "intensity.tif", "mean.tif", "residual.tif", "preview.png", REPORT
_OF_A_PICTURE = (
    "variance.tif", "support.tif", "agreement.tif", "background.tif", "points.csv",
    "thunderstorm.csv",
)  # fmt: skip
_FLAT = "a 2D result"

RESULT = StoredFormat("colorme-result", 1, "result.json", _FLAT, (*_OF_ANY_RECORD, *_OF_A_PICTURE))
VOLUME = StoredFormat("colorme-volume", 1, "volume.json", "a single volume", _OF_ANY_RECORD)
SERIES = StoredFormat("colorme-series", 2, "series.json", _FLAT)
TIME_LAPSE = StoredFormat("colorme-time-lapse", 2, "time_lapse.json", _FLAT)
VOLUME_SERIES = StoredFormat("colorme-volume-series", 2, "volumes.json", "a series of volumes")

RECORDS = RESULT, VOLUME
COLLECTIONS = SERIES, TIME_LAPSE, VOLUME_SERIES
# While a result replaces a series both are there, and the first in this order counts.
FORMATS = *RECORDS, *COLLECTIONS
