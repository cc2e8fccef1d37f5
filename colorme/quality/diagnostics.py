"""What a check found, and how grave it is."""

from dataclasses import dataclass
from enum import IntEnum


class Severity(IntEnum):
    NOTE = 0
    CORRECTED = 1
    DOUBTFUL = 2
    UNUSABLE = 3


@dataclass(frozen=True)
class Diagnostic:
    """`text` is the warning. `title` names its kind in a few words, and holds no figure."""

    severity: Severity
    text: str
    title: str = ""


def note(text: str) -> Diagnostic:
    return Diagnostic(Severity.NOTE, text)


def corrected(text: str) -> Diagnostic:
    return Diagnostic(Severity.CORRECTED, text)


def doubtful(title: str, text: str) -> Diagnostic:
    return Diagnostic(Severity.DOUBTFUL, text, title)


def unusable(title: str, text: str) -> Diagnostic:
    return Diagnostic(Severity.UNUSABLE, text, title)
