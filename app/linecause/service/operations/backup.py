"""A consistent copy of a SQLite database that is in use."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path


def copy_sqlite(source: Path, target: Path) -> None:
    """`target` appears whole or not at all, readable by its owner only."""
    handle, name = tempfile.mkstemp(dir=target.parent, prefix=f"{target.name}.", suffix=".partial")
    partial = Path(name)
    try:
        with os.fdopen(handle, "wb") as file:
            # Copying the file itself would miss what is still in its write-ahead log.
            with closing(sqlite3.connect(source, timeout=60)) as connection:
                connection.execute("VACUUM INTO ?", [name])
            os.fsync(file)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
