"""The verdicts that a result can have."""

from collections.abc import Iterable

SOUND = "sound"
NOT_JUDGED = "not judged"  # Results of 0.1 have no verdict.
DOUBTFUL = "doubtful"
UNUSABLE = "not to be used"
VERDICTS = (SOUND, NOT_JUDGED, DOUBTFUL, UNUSABLE)  # from the best to the worst
FAILED = "failed"  # stands in a verdict's place where there is no result


def worst_verdict(verdicts: Iterable[str]) -> str:
    return str(max(verdicts, key=VERDICTS.index))
