"""What the manifests of earlier releases lack. Every manifest that is read passes through here."""

from typing import Any

from ..formats import RECORDS, TIME_LAPSE, VOLUME_SERIES, StoredFormat
from ..verdicts import NOT_JUDGED

Manifest = dict[str, Any]


def upgrade(manifest: Manifest, stored_as: StoredFormat) -> Manifest:
    if stored_as in RECORDS:
        return _record(manifest)
    if stored_as == TIME_LAPSE:
        names = manifest["windows"]
        manifest = {"shape": (len(names), 1, 1), "channels": [""], "results": names} | manifest
    if stored_as == VOLUME_SERIES and manifest["format_version"] == 1:
        manifest = manifest | _parts_of_volumes(manifest["volumes"])
    return {"failures": {}, "timeline": {}, "report": False, "frame_interval": None} | manifest


def _record(manifest: Manifest) -> Manifest:
    """Release 0.1 gave no verdicts, and before 0.10 a reason had only its whole text."""
    estimates = {"verdict": NOT_JUDGED, "reasons": manifest["warnings"]} | manifest["estimates"]
    titles = manifest.get("reason_titles") or estimates["reasons"]
    lacking = dict.fromkeys(("input", "window", "psf"))
    return lacking | manifest | {"estimates": estimates, "reason_titles": titles}


def _parts_of_volumes(parts: list[str | dict[str, Any]]) -> Manifest:
    """Each was a folder's name, or a failure."""
    failures = {str(n): one for n, one in enumerate(parts) if not isinstance(one, str)}
    names = [one if isinstance(one, str) else f"failed_{n}" for n, one in enumerate(parts)]
    return {"results": names, "failures": failures}
