import re
from dataclasses import asdict
from pathlib import Path

import typer

from linecause.cli.main import app
from linecause.tables import Layout, Limits, read_file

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
