import json

import numpy as np
import polars as pl
import pytest

from tests.small_line import QUICK, accepted, refused
from tests.tooled_line import FORCE, as_file, frame, upload_frame


def upload(client, files, **layout):
    reply = client.post("/v1/datasets", files=files, data={"layout": json.dumps(layout)})
    return accepted(reply)["id"]


def queued(client, dataset_id):
    """A Pareto needs only the fit's question, so the fit itself is spared."""
    body = {"dataset_id": dataset_id, "settings": QUICK}
    path = f"/v1/fits/{accepted(client.post('/v1/fits', json=body))['id']}"
    accepted(client.post(f"{path}/cancel"))
    return f"{path}/pareto"


@pytest.mark.parametrize("form", ["classes", "flags", "blank when good"])
def test_each_kind_of_defect_gets_its_count_and_its_own_cause(client, run_jobs, form):
    table = frame()
    kinds = np.select(
        [table[FORCE] > 801, (table["tool"] == "T3") & (table["wear"] > 23)],
        ["crack", "scratch"],
        "",
    )
    kinds[np.flatnonzero(kinds == "")[:2]] = "dent"
    counts = {name: int(sum(kinds == name)) for name in ("crack", "scratch", "dent")}
    columns = {
        "classes": {"scrap": np.where(kinds == "", "OK", kinds)},
        "flags": {"scrap": 1 * (kinds != "")} | {name: 1 * (kinds == name) for name in counts},
        "blank when good": {"scrap": 1 * (kinds != ""), "code": kinds},
    }[form]
    table = table.drop("wear").hstack(pl.DataFrame(columns))
    outcomes = {"outcomes": list(columns)[1:]} if len(columns) > 1 else {}
    url = queued(client, upload(client, as_file(table), quality="scrap", **outcomes))

    before = accepted(client.get(url))
    assert (before["status"], before["level"]) == ("not_started", 0.025 / 2)
    assert [(k["name"].split()[-1], k["n_defects"]) for k in before["kinds"]] == [*counts.items()]
    assert sum(kind["share"] for kind in before["kinds"]) == pytest.approx(1)

    started = accepted(client.post(url))
    assert started["status"] == "running"
    assert accepted(client.post(url)) == started
    accepted(client.post(f"/v1/fits/{started['kinds'][0]['fit_id']}/cancel"))
    accepted(client.post(url))
    run_jobs()
    done = accepted(client.get(url))
    crack, scratch, dent = done["kinds"]
    assert (done["status"], scratch["fit_id"]) == ("done", started["kinds"][1]["fit_id"])
    assert (crack["finding"]["columns"], scratch["finding"]["columns"]) == ([FORCE], ["tool"])
    assert (dent["fit_id"], dent["error"]["code"]) == (None, "too_few_defects")
    assert accepted(client.get(f"/v1/fits/{crack['fit_id']}"))["settings"]["level"] == 0.025 / 2


def test_a_dataset_with_one_result_has_no_kinds(client):
    url = queued(client, upload_frame(client, frame()))
    assert accepted(client.get(url))["kinds"] == []
    assert refused(client.post(url)) == (409, "no_defect_kinds")


@pytest.mark.parametrize(
    ("name", "layout", "expected"),
    [
        ("ai4i.csv", {"quality": "Machine failure"}, {"HDF": 115, "OSF": 98, "RNF": 19}),
        ("moulding.csv", {"good": ["3"]}, {"quality: 2": 406, "quality: 1": 370}),
        ("tablets.csv", {"quality": "dissolution_av"}, {"impurities_total": None}),
    ],
)
def test_the_kinds_of_public_data(client, shared_data, name, layout, expected):
    dataset_id = upload(client, {"file": (name, (shared_data / name).read_bytes())}, **layout)
    kinds = accepted(client.get(queued(client, dataset_id)))["kinds"]
    assert expected.items() <= {kind["name"]: kind["n_defects"] for kind in kinds}.items()
    assert [kind["error"] for kind in kinds] == [None] * len(kinds)
