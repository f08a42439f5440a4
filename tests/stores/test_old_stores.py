"""Every release's store still opens, and holds what it held."""

from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa

from linecause.service.basis.config import Config
from linecause.service.fits.service import get_fit, products_of
from linecause.service.jobs.runner import Runner
from tests.small_line import accepted
from tests.stores import files

RELEASES = sorted(folder.name for folder in Path(__file__).parent.glob("[0-9]*"))


def holds(now, then):
    """Whether `now` has everything in `then`; a later release may add keys."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize("database_kind", files.KINDS)
@pytest.mark.parametrize("release", RELEASES)
def test_a_store_written_by_a_release_opens_and_works(release, place, make_context, make_client):
    stored = files.restore(Config(**place), Path(__file__).with_name(release))
    context = make_context()
    client = make_client(context)

    for path, reply in stored["replies"].items():
        assert holds(accepted(client.get(path)), reply), path
        if path.startswith("/v1/fits/"):
            for file in ("report", "export.xlsx", "export.csv?table=statements"):
                assert client.get(f"{path}/{file}").status_code == 200

    query = "SELECT variable, stage, selection_rate FROM selection_rates WHERE fit_id = :id"
    with context.database.read() as session:
        rates = session.execute(sa.text(query), {"id": stored["succeeded"]}).all()
    result = stored["replies"][f"/v1/fits/{stored['succeeded']}"]["result"]
    assert {(each["name"], None, each["selection_rate"]) for each in result["variables"]} <= {
        tuple(row) for row in rates
    }

    first, second = stored["sent"]
    with context.database.read() as session:
        products = products_of(session, get_fit(session, stored["succeeded"]))
    np.testing.assert_array_equal(products.x, np.array(first["x"] + second["x"], dtype=float))
    assert products.quality.values.tolist() == first["y"] + second["y"]
    assert products.group.tolist() == first["group"] + second["group"]
    assert products.time[61] == np.datetime64("2026-03-01T01:01")

    address = f"/v1/datasets/{stored['dataset']}/products"
    late = accepted(client.get(f"{address}/{second['ids'][7]}"))
    assert late["quality"] == second["y"][7]
    assert late["readings"]["F2 | gap"] == second["x"][7][0][1]
    event = {"ids": [late["id"]], "variables": ["gap"], "stages": ["F1"], "x": [[[10.5]]]}
    accepted(client.post(f"{address}?on_conflict=merge", json=event))
    late["readings"]["F1 | gap"] = 10.5
    assert accepted(client.get(f"{address}/{late['id']}")) == late

    repeat = accepted(client.post(f"/v1/datasets/{stored['dataset']}/products", json=first))
    assert repeat["unchanged"] == len(first["x"])
    Runner(context, "test").drain()
    assert accepted(client.get(f"/v1/fits/{stored['queued']}"))["verdict"] == "causes_found"
