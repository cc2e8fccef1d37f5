"""The earlier names of modules and fields, which old pickles hold."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_MODULES = {
    "colorme.run.job": "colorme.steps.job",
    "colorme.sums": "colorme.covariance.sums",
    "colorme.batch": "colorme.run.outcome",
}

# For each class, the earlier name of a field and its present one.
_FIELDS = {
    "FrameLog": {
        "freedom": "degrees_of_freedom",
        "persistence": "autocorrelation",
        "smear": "crosstalk",
        "sway": "nonrigid_motion",
    },
    "Job": {"strength": "regularisation"},
    "MeanFit": {"doubt": "relative_error", "halo": "wings", "skirt": "wing_flux"},
    "MeasuredWidth": {"haze": "long_lag_widening"},
    "Optics": {"skirt": "wings"},
    "Readout": {"smear": "crosstalk"},
    "RefinementDiagnostics": {"strength": "regularisation"},
    "Sums": {"frugal": "lazy_products", "_smear_known": "_crosstalk_known"},
    "SupportFit": {"basis": "refinement"},
}


class RenamedFields:
    """A base for the classes of `_FIELDS`, by which they load under either name."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(self.with_present_names(state))

    @classmethod
    def with_present_names(cls, fields: dict[str, Any]) -> dict[str, Any]:
        present = _FIELDS[cls.__name__]
        return {present.get(name, name): value for name, value in fields.items()}

    @classmethod
    def with_earlier_names(cls, fields: dict[str, Any]) -> dict[str, Any]:
        earlier = {new: old for old, new in _FIELDS[cls.__name__].items()}
        return {earlier.get(name, name): value for name, value in fields.items()}


class _Alias(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module(_MODULES[self.__name__]), name)


def register() -> None:
    sys.modules.update({name: _Alias(name) for name in _MODULES})
