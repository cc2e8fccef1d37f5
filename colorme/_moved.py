"""The old homes of classes that pickles name."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_HOMES = {
    "colorme.run.job": "colorme.steps.job",
    "colorme.sums": "colorme.covariance.sums",
    "colorme.batch": "colorme.run.output",
}


class _Alias(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module(_HOMES[self.__name__]), name)


def register() -> None:
    sys.modules.update({name: _Alias(name) for name in _HOMES})
