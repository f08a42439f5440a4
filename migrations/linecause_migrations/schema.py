"""The schema as the models describe it."""

from importlib import import_module
from pathlib import Path

from sqlalchemy import MetaData

from linecause import service
from linecause.service.basis.database import Base


def metadata() -> MetaData:
    """The tables of every resource: each keeps them in its `models.py`."""
    for path in sorted(Path(service.__file__).parent.glob("*/models.py")):
        import_module(f"{service.__name__}.{path.parent.name}.models")
    return Base.metadata
