"""Every release's store still opens, and holds what it held."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from linecause.service.basis.database import SQLITE_FILE
from linecause.service.fits.service import get_fit, products_of
from linecause.service.jobs.runner import Runner
from tests.small_line import accepted

RELEASES = ["0.1.0"]


def holds(now, then):
    """Whether `now` has everything in `then`; a later release may add keys."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize("release", RELEASES)
def test_a_store_written_by_a_release_opens_and_works(release, tmp_path, make_context, make_client):
    folder = Path(__file__).with_name(release)
    stored = json.loads((folder / "expected.json").read_text())
    (tmp_path / "store").mkdir()
    database = gzip.decompress((folder / f"{SQLITE_FILE}.gz").read_bytes())
    (tmp_path / "store" / SQLITE_FILE).write_bytes(database)
    context = make_context()
    client = make_client(context)

    for path, reply in stored["replies"].items():
        assert holds(accepted(client.get(path)), reply), path
    assert client.get(f"/v1/fits/{stored['succeeded']}/report").status_code == 200

    first, second = stored["sent"]
    with context.database.read() as session:
        products = products_of(session, get_fit(session, stored["succeeded"]))
    np.testing.assert_array_equal(products.x, np.array(first["x"] + second["x"], dtype=float))
    assert products.quality.values.tolist() == first["y"] + second["y"]
    assert products.group.tolist() == first["group"] + second["group"]
    assert products.time[61] == np.datetime64("2026-03-01T01:01")

    repeat = accepted(client.post(f"/v1/datasets/{stored['dataset']}/products", json=first))
    assert repeat["unchanged"] == len(first["x"])
    Runner(context, "test").drain()
    assert accepted(client.get(f"/v1/fits/{stored['queued']}"))["verdict"] == "causes_found"
