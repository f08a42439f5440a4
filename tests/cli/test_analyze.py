import json
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks import scenarios
from linecause.cli.main import app
from linecause.engine import Diagnosis
from tests.tables import exports as e

KILN_LAYOUT = {
    "quality": "quality",
    "pattern": "T_data_{stage}_{variable}",
    "covariates": ["H_data", "AH_data"],
    "ignore": ["quality_preds"],
}


def run(*arguments, **options):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **options)


@pytest.fixture
def line(tmp_path):
    path = tmp_path / "line.csv"
    path.write_bytes(e.as_csv(e.wide()))
    return path


@pytest.mark.parametrize("flags", [["--quality", "quality"], ["--layout", json.dumps(KILN_LAYOUT)]])
def test_the_kiln_gives_its_right_answer(shared_data, flags):
    result = json.loads(run("analyze", shared_data / "kiln.csv", *flags, "--json").stdout)
    stages = sorted(result["stages"], key=lambda stage: -stage["importance"])
    named = [stage["name"] for stage in stages if stage["crucial"] and stage["name"]]
    assert named[:3] == ["3", "5", "1"]
    assert "4" not in named
    assert all(cell["effect"] < 0 for cell in result["cells"] if cell["stage"] == "3")


def test_a_newcomer_writes_the_sample_and_finds_its_causes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "linecause analyze simulated-mill.csv" in run("sample").stderr
    done = run("analyze", "simulated-mill.csv", "--report", "out.html", "--resamples", 20)
    assert "F3.strip tension" in " ".join(done.stdout.split()[:80])
    order = [done.output.index(words) for words in ("Limits to hold", "Likely causes", "Read:")]
    assert order == sorted(order) and "Avoid C3 in coiler" in done.stdout
    assert len(done.stderr.strip().splitlines()) == 3 and "--verbose" in done.stderr
    assert "family" not in done.output
    assert "490 products, 9 variables at 7 stages" in done.stderr
    assert "strip tension" in (tmp_path / "out.html").read_text("utf-8")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.html", "simulated-mill.csv"]


def test_json_output_is_exactly_the_result_and_flags_override_json(line, tmp_path):
    (tmp_path / "settings.json").write_text('{"family": "gamma", "resamples": 0}', "utf-16")
    done = run(
        "analyze", line, "--json", "--settings", f"@{tmp_path}/settings.json", "--family", "normal"
    )
    result = json.loads(done.stdout)
    assert list(result) == [field.name for field in fields(Diagnosis)]
    assert result["model"]["family"] == "normal"
    assert {stage["selection_rate"] for stage in result["stages"]} <= {0, 1}
    assert "Assumed:" in done.stderr


def test_only_notes_that_turn_the_answer_round_are_given_in_full(tmp_path):
    rng = np.random.default_rng(0)
    rows = [f"P{i},{x:.3f},{int(x > 0.5)}" for i, x in enumerate(rng.normal(size=80))]
    path = tmp_path / "line.csv"
    path.write_text("\n".join(["serial,force,y", *rows]))
    flags = ["--quality", "y", "--candidate", "force", "--resamples", 0]
    brief, verbose = run("analyze", path, *flags), run("analyze", path, *flags, "--verbose")
    assert "1 is a defect and 0 is good" in brief.stderr
    assert "The rows are in" in verbose.stderr and "The rows are in" not in brief.output
    assert "bernoulli family" in verbose.stdout


def test_preview_reads_standard_input_and_a_quality_file(tmp_path):
    lab = tmp_path / "lab.xlsx"
    lab.write_bytes(e.workbook(lab=[["coil", "width"], *zip(e.IDS, e.WIDTH, strict=True)]))
    flags = ["--quality-file", lab, "--upper-limit", 1267, "--summary", "spread", "--preview"]
    traces = e.as_csv(e.without(e.traces(), "quality"))
    shown = json.loads(run("analyze", "-", *flags, "--json", input=traces).stdout)
    assert (shown["layout"]["upper_limit"], shown["variables"][0]) == (1267, "force spread")
    assert "100%" in run("analyze", "-", *flags, input=traces).stdout


def test_suspects_are_listed_when_quality_stepped(tmp_path):
    products = scenarios.stepped(np.random.default_rng(0)).products
    arrays = {"variables": products.variables, "stages": products.stages, "x": products.x.tolist()}
    (tmp_path / "a.json").write_text(json.dumps(arrays | {"y": products.quality.values.tolist()}))
    assert "Suspects" in run("analyze", tmp_path / "a.json", "--resamples", 20).stdout


def test_names_cannot_steer_the_terminal(tmp_path):
    path = tmp_path / "line.csv"
    path.write_bytes(e.as_csv(e.wide()).replace(b"roll gap", b"[/red]gap\x1b]0;x\x07:fire:"))
    done = run("analyze", path, "--resamples", 0, "--pattern", "{stage}.{variable}")
    assert "[/red]gap" in done.stdout and ":fire:" in done.stdout
    assert "\x1b" not in done.output and "\x07" not in done.output


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--quality", "qualty"], """--layout '{"quality": "quality"}'"""),
        (["--quality", "grade"], "Name the values that mean good"),
        (["--layout", "{oops"], "not valid JSON"),
        (["--layout", '{"colour": 1}'], "no layout key 'colour'"),
        (["--layout", "@nowhere.json"], "No such file"),
        (["--settings", '{"resample": 1}'], "Did you mean 'resamples'"),
        (["--settings", '{"ranks": [9]}'], "rank"),
        (["--family", "bernoulli"], "bernoulli"),
        (["--upper-limit", 9999], "quality"),
        (["--quality-file", "nowhere.csv"], "nowhere.csv"),
        (["--report", "no/such/folder.html"], "cannot be written"),
    ],
)
def test_bad_input_exits_2_with_the_cause(line, flags, words):
    done = run("analyze", line, *flags)
    assert (done.exit_code, done.stdout) == (2, "")
    assert words.lower() in done.stderr.partition("Error:")[2].lower()


def test_too_few_products_and_limits_exit_2(line):
    assert "MAX_PRODUCTS" in run("analyze", line, env={"LINECAUSE_MAX_PRODUCTS": "5"}).stderr
    done = run("analyze", "-", input=e.as_csv(e.wide()[:4]))
    assert done.exit_code == 2
    assert "products" in done.stderr.partition("Error:")[2]


def test_a_users_file_is_never_overwritten(line):
    before = line.read_bytes()
    assert run("sample", line).exit_code == run("analyze", line, "--report", line).exit_code == 2
    assert line.read_bytes() == before


def test_starting_up_loads_nothing_heavy():
    script = "import sys, linecause.cli.main; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "polars", "scipy", "fastapi", "sqlalchemy"} & set(loaded.stdout.split())


def test_a_second_quality_is_refused(line):
    done = run("analyze", line, "--quality", "quality", "--quality", "ambient")
    assert done.exit_code == 2
    assert "'quality', 'ambient'" in done.stderr


def test_the_order_of_the_rows_may_be_given(line):
    done = run("analyze", line, "--row-order", "none", "--preview", "--json")
    assert json.loads(done.stdout)["layout"]["row_order"] == "none"
    assert run("analyze", line, "--row-order", "random").exit_code == 2


def test_flags_put_columns_at_stages_and_give_them_their_uses(line):
    flags = ["--at-stage", "F1=ambient", "--outcome", "F2.t*", "--category", "heat"]
    flags += ["--candidate", "F2.temp", "--quality-stage", "F2", "--preview"]
    done = run("analyze", line, *flags)
    shown = " ".join(done.stdout.split())
    assert "heat category" in shown and "F10.force held back" in shown
    assert "4 variables at 2 stages, 2 categories" in done.stderr
    assert "Oven=Belt speed" in run("analyze", line, "--at-stage", "ambient").stderr
