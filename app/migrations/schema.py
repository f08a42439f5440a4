"""The schema as the models describe it."""

from importlib import import_module
from pathlib import Path

from sqlalchemy import MetaData

from app.database import Base


def metadata() -> MetaData:
    """The tables of every resource: each keeps them in its `models.py`."""
    for path in sorted(Path(__file__).parent.parent.glob("*/models.py")):
        import_module(f"app.{path.parent.name}.models")
    return Base.metadata
