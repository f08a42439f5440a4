"""linecause for notebooks and retraining jobs: data in, diagnosis out, no server.

`analyze` takes a file or a data frame, and `diagnose` takes arrays. With the `Diagnosis` that they
return and the `InputError` that they raise, they are the whole public Python surface.
The package's submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from linecause._analyze import analyze
    from linecause._diagnose import diagnose
    from linecause._result import Diagnosis
    from linecause.engine import InputError

__all__ = ["Diagnosis", "InputError", "analyze", "diagnose"]

# Loaded on first use: the command line lives in this package too, and starts without NumPy.
_HOMES = {
    "Diagnosis": "_result",
    "InputError": "engine",
    "analyze": "_analyze",
    "diagnose": "_diagnose",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
