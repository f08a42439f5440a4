"""A store as files in its release's folder: the database, and what it should be found to hold."""

import gzip
import json
import re
import subprocess

import psycopg

from linecause.service.basis.database import SQLITE_FILE
from linecause.service.operations.backup import copy_sqlite

KINDS = {
    "sqlite": (f"{SQLITE_FILE}.gz", "expected.json"),
    "postgres": ("postgres.sql.gz", "postgres.expected.json"),
}


def save(config, postgres, expected, folder):
    if config.database_url is None:
        copy_sqlite(config.data_dir / SQLITE_FILE, config.data_dir / "copy")
        content = (config.data_dir / "copy").read_bytes()
    else:
        url = config.database_url.get_secret_value()
        command = [postgres.binaries / "pg_dump", "--inserts", "--no-owner", "--no-privileges", url]
        # Without the commands meant for psql it is plain SQL, which any client can restore.
        content = re.sub(rb"(?m)^\\(un)?restrict .*\n", b"", subprocess.check_output(command))
    database, replies = _paths(config, folder)
    folder.mkdir(exist_ok=True)
    database.write_bytes(gzip.compress(content, mtime=0))
    replies.write_text(json.dumps(expected) + "\n")


def restore(config, folder):
    """Puts the store, unmigrated, where `config` points, and returns what it should hold."""
    database, replies = _paths(config, folder)
    content = gzip.decompress(database.read_bytes())
    if config.database_url is None:
        config.data_dir.mkdir()
        (config.data_dir / SQLITE_FILE).write_bytes(content)
    else:
        with psycopg.connect(config.database_url.get_secret_value()) as connection:
            connection.execute(content)
    return json.loads(replies.read_text())


def _paths(config, folder):
    return [folder / name for name in KINDS["postgres" if config.database_url else "sqlite"]]
