"""What a check found, how grave it is, and the verdict that all of them add up to."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from .codes import Code
from .estimates import Estimates, Finding
from .verdicts import DOUBTFUL, SOUND, UNUSABLE, worst_verdict

_MOST_RUNS = 12


class Severity(IntEnum):
    NOTE = 0
    CORRECTED = 1
    DOUBTFUL = 2
    UNUSABLE = 3


_VERDICTS = {Severity.DOUBTFUL: DOUBTFUL, Severity.UNUSABLE: UNUSABLE}


@dataclass(frozen=True)
class Diagnostic:
    """Programs go by the `code` and the `values`. `wording` is a format string, for people.

    A file's or a user's own text is a value, and never a part of the wording.
    """

    code: Code
    severity: Severity
    wording: str
    values: Mapping[str, Any]

    @property
    def title(self) -> str:
        return self.code.value

    @property
    def text(self) -> str:
        return self.wording.format_map(self.values)

    def stored(self) -> Finding:
        return {
            "code": self.code.name.lower(),
            "severity": self.severity.name.lower(),
            "values": {name: np.asarray(one).tolist() for name, one in self.values.items()},
        }


class Numbers(list[int]):
    """Of frames or planes. They are written in runs, such as "3, 10–14"."""

    def __str__(self) -> str:
        runs = np.split(np.array(self), np.flatnonzero(np.diff(self) != 1) + 1)
        names = [f"{run[0]}" if len(run) == 1 else f"{run[0]}–{run[-1]}" for run in runs]
        return ", ".join(names[:_MOST_RUNS]) + (", …" if len(names) > _MOST_RUNS else "")


def note(code: Code, wording: str, /, **values: Any) -> Diagnostic:
    return Diagnostic(code, Severity.NOTE, wording, values)


def corrected(code: Code, wording: str, /, **values: Any) -> Diagnostic:
    return Diagnostic(code, Severity.CORRECTED, wording, values)


def doubtful(code: Code, wording: str, /, **values: Any) -> Diagnostic:
    return Diagnostic(code, Severity.DOUBTFUL, wording, values)


def unusable(code: Code, wording: str, /, **values: Any) -> Diagnostic:
    return Diagnostic(code, Severity.UNUSABLE, wording, values)


def reasons_among(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Those that stand against a result, the gravest first."""
    reasons = (one for one in diagnostics if one.severity in _VERDICTS)
    return sorted(reasons, key=lambda one: -one.severity)


def judgement(diagnostics: Sequence[Diagnostic]) -> Estimates:
    reasons = reasons_among(diagnostics)
    return {
        "verdict": worst_verdict([SOUND, *(_VERDICTS[one.severity] for one in reasons)]),
        "reasons": [one.text for one in reasons],
        "mended": [one.text for one in diagnostics if one.severity == Severity.CORRECTED],
        "findings": [one.stored() for one in diagnostics],
    }
