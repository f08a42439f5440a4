"""Files with known answers: each `cases.json` lists a command and what its result must have."""

import json
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from typer.testing import CliRunner

from benchmarks.scorecard.rows import Measure, Row
from linecause import InputError
from linecause.cli.main import app

Result = dict[str, Any]
NOT_DEMANDS = ("file", "args", "or_refusal")
BLAME_NO_READING = ("missing", "group")
"""Kinds of finding whose columns mark a route or a group, and are not themselves blamed."""


@dataclass(frozen=True)
class KnownAnswer:
    folder: Path
    keys: dict[str, Any]


def analyze(case: KnownAnswer) -> Result | None:
    """Runs the command in this process. None is a refusal that the case allows."""
    command = ["analyze", case.keys["file"], *case.keys["args"], "--json"]
    with chdir(case.folder):
        run = CliRunner().invoke(app, command, catch_exceptions=False)
    if run.exit_code == 0:
        return json.loads(run.stdout)
    message = " ".join(run.stderr.split())
    if run.exit_code != 2:
        raise RuntimeError(f"exit {run.exit_code}: {message}")
    if "or_refusal" in case.keys and case.keys["or_refusal"] in message:
        return None
    raise InputError("refused", message)


def shortfalls(keys: dict[str, Any], result: Result | None) -> list[str]:
    """For each demand that the result misses, what was wanted and what was got."""
    if result is None:
        return []
    checks = {key: _check(key, keys, result) for key in keys if key not in NOT_DEMANDS}
    return [f"wanted {key} {keys[key]}, got {got}" for key, (met, got) in checks.items() if not met]


def _check(key: str, keys: dict[str, Any], result: Result) -> tuple[bool, object]:
    """Whether one demand is met, and the part of the result that it is about."""
    wanted, findings = keys[key], result["findings"]
    lead = findings[0] if findings else {}
    leading = lead.get("columns", [])
    causes = [each for each in findings if each["status"] == "cause"]
    blamed = _columns([each for each in causes if each["kind"] not in BLAME_NO_READING])
    match key:
        case "first":
            return any(name in wanted for name in leading), leading
        case "first_has":
            met = lead.get("status") == "cause" and any(wanted in name for name in leading)
            return met, f"{lead.get('status', 'no finding')} {leading}"
        case "kind":
            return lead.get("kind") in wanted, lead.get("kind")
        case "says":
            return wanted in lead.get("description", ""), repr(lead.get("description"))
        case "lag":
            return wanted[0] <= (lead.get("lag") or 0) <= wanted[1], lead.get("lag")
        case "names":
            return all(name in blamed for name in wanted), blamed
        case "any":
            return any(name in blamed for name in wanted), blamed
        case "lists":
            listed = blamed + _columns(causes, "look_alikes")
            return all(name in listed for name in wanted), listed
        case "shows":
            top = _columns((findings + result.get("leads", []))[:3])
            return any(name in top for name in wanted), top
        case "only":
            allowed = keys.get("first", []) + keys.get("names", [])
            return not wanted or all(name in allowed for name in blamed), blamed
        case "never":
            return not any(name.startswith(start) for name in blamed for start in wanted), blamed
        case "not":
            return not any(name in wanted for name in blamed), blamed
        case "most":
            return len(causes) <= wanted, f"{len(causes)}: {_columns(causes)}"
        case "family":
            return (family := result["model"]["family"]) == wanted, family
        case "products":
            return (count := result["data"]["n_products"]) == wanted, count
        case "episodes":
            return (count := len(result["episodes"])) == wanted, count
        case "mean":
            return wanted[0] <= (mean := result["data"]["mean_quality"]) <= wanted[1], mean
        case "explained":
            share = result["validation"]["explained"] if result["validation"] else 0
            return share >= wanted, round(share, 3)
    raise KeyError(f"a case has the unknown key {key!r}")


def _columns(findings: list[Result], key: str = "columns") -> list[str]:
    return list(dict.fromkeys(name for each in findings for name in each[key]))


HOLDS = Measure("cases that hold", lambda case, result: not shortfalls(case.keys, result), "higher")


def _row(name: str, listing: Path) -> Row:
    cases = [KnownAnswer(listing.parent, keys) for keys in json.loads(listing.read_text("utf-8"))]
    return Row(
        name,
        build=lambda _, run: cases[run],
        measures=(HOLDS,),
        runs=len(cases),
        fit=analyze,
        explain=lambda case, result: "; ".join(shortfalls(case.keys, result)),
        files=tuple(" ".join([Path(each.keys["file"]).name, *each.keys["args"]]) for each in cases),
    )


def case_rows(root: Path) -> list[Row]:
    """One for each folder."""
    return [_row(listing.parent.name, listing) for listing in sorted(root.rglob("cases.json"))]
