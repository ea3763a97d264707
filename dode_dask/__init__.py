"""Origin-destination demand for every interval of every day, from traffic counts and speeds."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# Names load on first use, so that `dode --help` does not wait for Dask and Numba.
_HOMES = {
    "InputError": "runtime.errors",
    "Results": "api",
    "RunError": "runtime.errors",
    "Settings": "settings",
    "Study": "study.folder",
    "day_matrices": "pipeline.matrices",
    "delayed_dars": "pipeline.matrices",
    "estimate": "pipeline",
    "load_study": "study.folder",
    "make_example": "example",
    "open_results": "api",
    "score": "scoring",
    "validate": "validation",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
