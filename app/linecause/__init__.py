"""linecause for notebooks and retraining jobs: arrays in, diagnosis out, no server.

`diagnose`, the `Diagnosis` that it returns and the `InputError` that it raises are the whole public
Python surface. The package's submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from linecause._diagnose import diagnose
    from linecause.engine import Diagnosis, InputError

__all__ = ["Diagnosis", "InputError", "diagnose"]

# Loaded on first use: the command line lives in this package too, and starts without NumPy.
_HOMES = {"Diagnosis": "engine", "InputError": "engine", "diagnose": "_diagnose"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
