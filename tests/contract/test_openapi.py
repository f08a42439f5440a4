"""The OpenAPI document is a promise, so a change to it must show in review.

To accept one:  UPDATE_SNAPSHOT=1 pytest tests/contract/test_openapi.py
"""

import json
import os
import re
from pathlib import Path

import pytest

SNAPSHOT = Path(__file__).with_name("openapi.json")


@pytest.fixture
def document(client):
    return client.get("/openapi.json").json()


def operations(document):
    return [operation for methods in document["paths"].values() for operation in methods.values()]


def test_the_document_matches_its_snapshot(document):
    document["info"]["version"] = "any"
    if os.environ.get("UPDATE_SNAPSHOT"):
        SNAPSHOT.write_text(json.dumps(document, indent=1, sort_keys=True) + "\n")
    assert document == json.loads(SNAPSHOT.read_text()), __doc__


def test_operations_have_short_distinct_ids_and_a_tag(document):
    ids = [operation["operationId"] for operation in operations(document)]
    assert len(set(ids)) == len(ids)
    assert [name for name in ids if not re.fullmatch(r"[a-z]+(_[a-z]+){0,2}", name)] == []
    assert [each["operationId"] for each in operations(document) if not each.get("tags")] == []


def test_every_json_body_has_an_example(document):
    def has_example(content):
        name = content["schema"].get("$ref", "").rpartition("/")[2]
        return "example" in content or "examples" in document["components"]["schemas"][name]

    bodies = {
        each["operationId"]: each["requestBody"]["content"]["application/json"]
        for each in operations(document)
        if "requestBody" in each
    }
    assert len(bodies) > 5
    assert [name for name, content in bodies.items() if not has_example(content)] == []
