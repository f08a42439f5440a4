import re
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import typer

from linecause.cli.main import app
from linecause.tables import Layout, Limits, read_file
from linecause.tables.values.dates import read_times
from tests.tables.values.columns import reader

DOCS = Path(__file__).resolve().parents[2] / "docs"
PAGE = (DOCS / "data.md").read_text("utf-8")


def test_every_layout_key_and_flag_is_in_the_manual():
    command = typer.main.get_command(app).commands["analyze"]
    flags = [flag for option in command.params for flag in option.opts if flag.startswith("--")]
    assert [name for name in [*Layout.model_fields, *flags] if f"`{name}" not in PAGE] == []


def test_the_limits_are_the_documented_ones():
    rows = re.findall(
        r"\| `LINECAUSE_(\w+)` \| ([\d,]+)( GiB)? \|", (DOCS / "deploy.md").read_text("utf-8")
    )
    stated = {k.lower(): int(n.replace(",", "")) * (1024**3 if gib else 1) for k, n, gib in rows}
    assert stated.items() >= asdict(Limits()).items()


def test_the_example_of_arrays_reads():
    example = re.search(r"```json\n(.*?)```", PAGE, re.S)[1]
    assert read_file(example.encode()).coverage == [[2, 1], [2, 2]]


def examples(heading):
    section = (DOCS / "formats.md").read_text("utf-8").split(f"## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"`(.*?)`", "".join(re.findall(r"(?m)^\|.*", section)))


def test_the_examples_of_times_are_one_moment():
    moments = []
    for text in examples("Dates and times"):
        numbers, notes = reader({"made": [text]})
        moments.append(read_times(numbers, "made", Layout(), notes).values[0])
    assert set(moments) == {datetime(2026, 3, 14, 14, 5, tzinfo=UTC).timestamp() * 1000}


def test_the_examples_of_durations_are_one_length():
    assert set(reader({"soak": examples("Durations")})[0].read("soak")) == {722}
