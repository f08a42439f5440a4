"""The judge of files with known answers."""

import json

import pytest

from benchmarks.scorecard.cases import case_rows, shortfalls
from benchmarks.scorecard.running import run_once


def finding(status, kind, column, **more):
    return {"status": status, "kind": kind, "columns": [column], "look_alikes": []} | more


RESULT = {
    "findings": [
        finding("cause", "limit", "S1.heat", description="above 9", lag=3, look_alikes=["twin"]),
        finding("cause", "category", "tool"),
        finding("suspect", "episode", "flow"),
    ],
    "leads": [{"columns": ["fourth"]}],
    "episodes": [],
    "model": {"family": "normal"},
    "data": {"n_products": 90, "mean_quality": 0.2},
    "validation": {"explained": 0.4},
}


@pytest.mark.parametrize(
    ("key", "met", "missed"),
    [
        ("first", ["S1.heat", "tool"], ["tool"]),
        ("first_has", "heat", "tool"),
        ("kind", ["limit"], ["category"]),
        ("says", "above", "below"),
        ("lag", [2, 3], [4, 9]),
        ("names", ["S1.heat", "tool"], ["tool", "flow"]),
        ("any", ["tool", "flow"], ["flow", "twin"]),
        ("lists", ["tool", "twin"], ["twin", "flow"]),
        ("shows", ["flow"], ["fourth"]),
        ("never", ["fl"], ["S1"]),
        ("not", ["flow", "S1"], ["tool"]),
        ("most", 2, 1),
        ("family", "normal", "gamma"),
        ("products", 90, 91),
        ("episodes", 0, 1),
        ("mean", [0.1, 0.3], [0.3, 0.5]),
        ("explained", 0.4, 0.5),
    ],
)
def test_each_key_fails_a_wrong_result(key, met, missed):
    assert not shortfalls({key: met}, RESULT)
    [words] = shortfalls({key: missed}, RESULT)
    assert words.startswith(f"wanted {key} {missed}, got ")


def test_only_allows_the_columns_that_the_case_names():
    assert not shortfalls({"first": ["S1.heat"], "names": ["tool"], "only": True}, RESULT)
    assert shortfalls({"first": ["S1.heat"], "only": True}, RESULT)


def test_an_unknown_key_never_passes():
    with pytest.raises(KeyError):
        shortfalls({"frist": ["tool"]}, RESULT)


def test_a_refusal_holds_only_with_the_wanted_words(tmp_path):
    (tmp_path / "a.csv").write_text("heat,y\n1,0\n2,1\n")
    command = {"file": "a.csv", "args": ["--quality", "gloss"]}
    listed = [command | {"or_refusal": "gloss"}, command | {"or_refusal": "other words"}, command]
    (tmp_path / "cases.json").write_text(json.dumps(listed))
    [row] = case_rows(tmp_path)
    outcomes = [run_once(row, 0, run).values for run in range(3)]
    assert [(each["cases that hold"], each["refused"]) for each in outcomes] == [
        (1, 0),
        (0, 1),
        (0, 1),
    ]
