"""Telling a damaged file from a fault in the software that reads it."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import ColormeError, InputError, SoftwareError

# What a changed interface or a slip raises. Readers report damage by other kinds.
_FAULTS = (AttributeError, TypeError, NameError, ImportError, AssertionError, Warning)
_OWN_FAULTS = (LookupError, ArithmeticError)


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Turn whatever a reader's library raises into a refusal that blames the right party."""
    try:
        yield
    except (ColormeError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        frame, _ = list(traceback.walk_tb(error.__traceback__))[-1]
        module = str(frame.f_globals.get("__name__"))
        own = module.startswith("colorme.")
        if isinstance(error, _FAULTS) or (own and isinstance(error, _OWN_FAULTS)):
            raise SoftwareError(
                f"A fault in the software stopped the reading of {what} "
                f"({type(error).__name__} in {module}: {cause}). Please report it. Meanwhile, "
                "load the frames with another program and give them as an array or a .npy file."
            ) from error
        if isinstance(error, PermissionError):
            raise InputError(
                f"Cannot read {what} ({cause}). Close the program that holds it, or ask for "
                "the right to read it."
            ) from error
        raise InputError(
            f"Cannot read {what} ({cause}). It is damaged, or of a kind that its reader lacks. "
            "Export it as TIFF from the program that wrote it."
        ) from error
