"""What the library raises and warns."""


class ColormeError(Exception):
    """Base of every refusal. The message names the cause and the cure."""


class InputError(ColormeError, ValueError):
    """The movie or a stored file cannot be used."""


class SettingsError(ColormeError, ValueError):
    """An option has a value that makes no sense."""


class OutputError(ColormeError):
    """The output cannot be written."""


class OccupiedError(OutputError):
    """The output is there already. Its argument lacks the cure that not every caller can offer."""

    def __str__(self) -> str:
        return f"{self.args[0]}, or replace it with --overwrite (overwrite=True)."


class ResourceError(ColormeError):
    """The job needs more memory, or another package, than there is."""


class SolverError(ColormeError):
    """A solver failed."""


class SoftwareError(ColormeError):
    """colorme or a library that it uses is at fault, and not the input."""


class ColormeWarning(UserWarning):
    """A diagnostic on a result that was still computed: a fault that was corrected, or a reason not
    to trust it.
    """
