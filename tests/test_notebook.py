"""`linecause.analyze`, and a diagnosis in a notebook."""

import dataclasses
import json
import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from typer.testing import CliRunner

import linecause
from linecause.cli.main import app
from tests.tooled_line import FORCE, NAMES, OVEN, frame

ONCE = {"resamples": 0}
LINE = frame(200)


def analyze(source, quality="wear", **layout):
    return linecause.analyze(source, quality=quality, layout=layout, settings=ONCE)


def found(result):
    return {(finding.kind, *finding.columns) for finding in result.findings}


def in_pandas():
    return LINE.to_pandas()


@pytest.fixture(scope="module")
def plain():
    result = analyze(LINE)
    assert found(result) == {("limit", FORCE), ("category", "tool")}
    return result


def test_a_path_gives_what_the_command_line_prints_and_what_reading_noted(tmp_path, plain):
    path = tmp_path / "wear.csv"
    LINE.with_columns(remark=pl.col("id") + " looked fine to the night shift").write_csv(path)
    arguments = ["analyze", str(path), "--quality", "wear", "--resamples", "0", "--json"]
    ran = CliRunner().invoke(app, arguments)
    printed, result = json.loads(ran.stdout), analyze(path)
    assert result.to_dict() | {"warnings": []} == printed | {"warnings": []}
    assert result.findings == plain.findings == analyze(str(path)).findings
    noted = [w.message for w in result.warnings if vars(w) not in printed["warnings"]]
    assert any("'remark'" in message for message in noted)
    assert all(message in ran.stderr for message in noted)


@pytest.mark.parametrize(
    "spell",
    [
        lambda d: d,
        lambda d: d.set_index(["id", "time"]),
        lambda d: d.set_index("id", drop=False),
        lambda d: d.set_index("time").rename_axis(None).sample(frac=1, random_state=0),
        lambda d: d.sample(frac=1, random_state=0),
        lambda d: d.assign(time=d["time"].dt.tz_localize("UTC").dt.tz_convert("America/Chicago")),
        lambda d: d.assign(time=d["time"].dt.to_period("h")),
        lambda d: d.astype({"tool": "category", "id": "category"}),
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.assign(wear=[Decimal(str(value)) for value in d["wear"]]),
        lambda d: d.assign(**{OVEN: [str(v) if k % 2 else v for k, v in enumerate(d[OVEN])]}),
        lambda _: LINE.lazy(),
        lambda _: LINE.to_arrow(),
        lambda _: LINE.with_columns(pl.col("tool").cast(pl.Categorical)),
    ],
)
def test_every_way_of_holding_the_same_table_gives_the_same_findings(plain, spell):
    result = analyze(spell(in_pandas()))
    assert (result.findings, result.cells, result.data) == (plain.findings, plain.cells, plain.data)


def test_blanks_of_every_kind_are_missing_readings(plain):
    blanks = [None, pd.NA, np.nan, "n/a"]
    mixed = analyze(in_pandas().assign(**{OVEN: [*blanks, *LINE[OVEN][4:]]}))
    nullable = pd.array([None] * 4 + LINE[OVEN][4:].to_list(), "Float64")
    assert mixed.model == analyze(in_pandas().assign(**{OVEN: nullable})).model != plain.model


def test_a_categorical_of_numbers_is_a_category_unless_it_is_quality():
    table = in_pandas().rename(columns={"tool": "rig"})
    table["rig"] = pd.Categorical(table["rig"].map({"T1": 1.5, "T2": 9, "T3": 4, "T4": 7}))
    assert ("category", "rig") in found(analyze(table))
    table["defect"] = pd.Categorical((table.pop("wear") > 22).astype(int))
    assert analyze(table, None).model.family == "bernoulli"


def test_columns_may_have_two_levels_or_be_numbers():
    table = in_pandas().set_index(["id", "time"])
    levels = [tuple(name.split(".")) if "." in name else (name, "") for name in table]
    result = analyze(table.set_axis(pd.MultiIndex.from_tuples(levels), axis=1), ("wear", ""))
    assert {(c.variable, c.stage) for c in result.causes} == {("force", "F2"), ("tool", "")}
    numbered = pd.DataFrame(LINE[[*NAMES, "wear"]].to_numpy())
    assert found(analyze(numbered, 5, ignore=numbered.columns[:1])) == {("limit", "3")}


def test_the_keys_of_joined_frames_are_a_category_and_no_id():
    table = in_pandas().drop(columns=["id", "time"])
    result = analyze(pd.concat(dict(list(table.groupby("tool")))).drop(columns="tool"))
    assert result.data.n_products == 200
    assert [cell.levels is not None for cell in result.cells if cell.column == "level 1"] == [True]


def test_a_repeated_column_is_reported_and_the_frame_left_alone():
    table = pd.concat([in_pandas(), in_pandas()[[OVEN]] + 1], axis=1)
    before = table.copy()
    assert "repeated_columns" in [warning.code for warning in analyze(table).warnings]
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ({"source": "no such.csv"}, "invalid_path", "no such.csv"),
        ({"source": "a\0b"}, "invalid_path", "null"),
        ({"source": None}, "invalid_argument", "NoneType"),
        ({"source": np.ones((50, 3))}, "invalid_argument", "diagnose"),
        ({"source": pd.Series([1, 2])}, "invalid_argument", "Series"),
        ({"source": pd.DataFrame()}, "empty_file", "empty"),
        ({"source": LINE.lazy().select("nothing")}, "unreadable_file", "nothing"),
        ({"quality": "waer"}, "missing_column", "Did you mean 'wear'"),
        ({"quality": pd.Series([1, 2])}, "invalid_argument", "name of a column"),
        ({"layout": pd.DataFrame({"a": [1]})}, "invalid_argument", "layout must be a dict"),
        ({"layout": {"ignor": ["id"]}}, "invalid_layout", "Did you mean 'ignore'"),
        ({"settings": pd.Series({"seed": 1})}, "invalid_argument", "settings must be a dict"),
        ({"settings": {"method": pd.Series(["lasso"] * 2)}}, "invalid_setting", "method"),
    ],
)
def test_bad_arguments_are_input_errors(arguments, code, words):
    with pytest.raises(linecause.InputError, match=words) as refusal:
        linecause.analyze(**{"source": LINE, "quality": "wear"} | arguments)
    assert refusal.value.code == code


def test_a_diagnosis_shows_itself_with_names_as_text():
    name = "<img src=x onerror=alert(1)>"
    result = analyze(LINE.rename({"tool": name, "wear": "<b>wear"}), "<b>wear")
    shown = result._repr_html_()
    assert "<img" not in shown and "<b>wear" not in shown
    findings = shown.partition("Worth a look")[0]
    assert findings.count("<tr>") == 1 + len(result.findings) and "&lt;img src=x" in shown
    assert name in repr(result) and len(repr(result)) < 200


def test_the_report_is_written_from_a_copy_too_but_never_over_data(plain, tmp_path):
    copied = pickle.loads(pickle.dumps(plain))
    assert copied == plain and dataclasses.asdict(plain).keys() == plain.to_dict().keys()
    copied.write_report(tmp_path / "report.html", title="Week 9")
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "Week 9" in report and FORCE in report and "<svg" in report

    (tmp_path / "wear.csv").write_text("data")
    for path in (tmp_path / "wear.csv", tmp_path / "nowhere" / "report.html", None):
        with pytest.raises(linecause.InputError):
            plain.write_report(path)
    assert (tmp_path / "wear.csv").read_text() == "data"
    with pytest.raises(linecause.InputError, match="from analyze or diagnose"):
        dataclasses.replace(plain).write_report(tmp_path / "other.html")


@pytest.mark.parametrize(("library", "absent"), [("polars", "pandas"), ("pandas", "sqlalchemy")])
def test_a_frame_needs_only_its_own_library(library, absent):
    script = f"""
import sys
sys.modules.update({absent}=None, pyarrow=None)
import linecause, {library}
table = {library}.DataFrame({LINE.drop("time").to_dict(as_series=False)})
print(linecause.analyze(table, quality="wear", settings={ONCE}))
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert FORCE in ran.stdout, ran.stderr
