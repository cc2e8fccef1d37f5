"""What a check found, and how grave it is."""

from dataclasses import dataclass
from enum import IntEnum

from .codes import Code


class Severity(IntEnum):
    NOTE = 0
    CORRECTED = 1
    DOUBTFUL = 2
    UNUSABLE = 3


@dataclass(frozen=True)
class Diagnostic:
    """`text` is the warning, which is for people alone."""

    code: Code
    severity: Severity
    text: str

    @property
    def title(self) -> str:
        return self.code.value


def note(code: Code, text: str) -> Diagnostic:
    return Diagnostic(code, Severity.NOTE, text)


def corrected(code: Code, text: str) -> Diagnostic:
    return Diagnostic(code, Severity.CORRECTED, text)


def doubtful(code: Code, text: str) -> Diagnostic:
    return Diagnostic(code, Severity.DOUBTFUL, text)


def unusable(code: Code, text: str) -> Diagnostic:
    return Diagnostic(code, Severity.UNUSABLE, text)
