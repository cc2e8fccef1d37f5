"""One press of Run: the call to make, and the command line that repeats it."""

import os
import shlex
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import colorme


@dataclass(frozen=True)
class Request:
    """`source` is a path, or the frames of a layer that no file stands behind."""

    source: Any
    options: dict[str, Any]

    def run(self, progress: Callable[[str, int, int], None]) -> "colorme.Result | colorme.Series":
        if "window" in self.options or self.options.get("channel") == "all":
            return colorme.reconstruct_all(self.source, progress=progress, **self.options)[0]
        return colorme.reconstruct(self.source, progress=progress, **self.options)

    @property
    def command(self) -> str:
        words = ["colorme", "reconstruct", self.source if isinstance(self.source, str) else "MOVIE"]
        for name, value in self.options.items():
            flag = colorme.OPTIONS[name].flag
            if isinstance(value, bool):
                words.append(flag if value else flag.replace("--", "--no-"))
            else:
                words += [flag, ",".join(map(_text, value)) if name == "roi" else _text(value)]
        words += ["-o", "result", "--report"]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return ":".join("" if end is None else str(end) for end in value)
    return str(value)
