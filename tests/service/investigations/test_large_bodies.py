import csv
import io

import pytest

from tests.small_line import accepted, refused
from tests.tooled_line import frame, upload_frame

WHAT_IF = "/v1/fits/fit_0065c1f0a2b3c4d5e6f70819/what-if"


def question(**keys):
    return {"dataset_id": "ds_0065c1f0a2b3c4d5e6f70819", "question": keys}


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        (WHAT_IF, {"readings": {"force": "x" * 2**20}}, 413),
        (WHAT_IF, {"readings": {f"column {k}": [] for k in range(2000)}}, 413),
        (WHAT_IF, {"readings": {"k" * 5000: [1]}}, 422),
        ("/v1/webhooks", {"url": "https://mes.example/hook", "events": [0] * 2000}, 413),
        ("/v1/fits", question(keep={f"c{k}": [0] * 1000 for k in range(30)}), 413),
        ("/v1/monitors", question(leave_out=[0] * 30_000), 413),
    ],
    ids=["bytes", "values", "key", "webhook", "fit", "monitor"],
)
def test_a_body_that_no_route_could_need_is_refused(client, path, body, status):
    reply = client.post(path, json=body)
    assert reply.status_code == status and len(reply.content) < 1000


@pytest.mark.parametrize("path", ["/v1/fits", "/v1/monitors"])
def test_a_long_question_is_validated_as_a_short_one_is(client, path):
    names = [f"column {k}" for k in range(1000)]
    assert refused(client.post(path, json=question(leave_out=names, adjust_for=names)))[0] == 404
    short, long = (client.post(path, json=question(leave_out=[0, *n])) for n in ([], names[1:]))
    assert short.json()["errors"] == long.json()["errors"]


def test_a_header_that_looks_like_a_formula_stays_text(client, fitted):
    path, result = fitted(upload_frame(client, frame().rename({"tool": "=1+2"})))
    number = [finding["columns"][0] for finding in result["findings"]].index("=1+2")
    accepted(client.get(f"{path}/findings/{number}/products"))
    text = client.get(f"{path}/findings/{number}/products.csv").content.decode("utf-8-sig")
    header = next(csv.reader(io.StringIO(text)))
    assert "'=1+2" in header and "=1+2" not in header


def test_arrays_with_more_keys_than_any_dataset_has_columns_are_refused(client):
    body = {
        "variables": ["a"],
        "stages": ["s"],
        "x": [[[1]]],
        "units": dict.fromkeys(range(30_000)),
    }
    reply = client.post("/v1/datasets", json=body)
    assert refused(reply) == (422, "invalid_arrays") and "21,000 keys" in reply.json()["detail"]
