"""The `colorme` command, which uses the public interface alone."""

from .arguments import main, script

__all__ = ["main", "script"]
