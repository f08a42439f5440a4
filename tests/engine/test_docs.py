import re
from dataclasses import fields
from pathlib import Path

import typer

from linecause.cli.main import app
from linecause.engine import Settings

ROOT = Path(__file__).parents[2]


def first_column(page):
    rows = re.findall(r"^\| (`.*?) \|", page, re.M)
    return set(re.findall(r"`(\w+)`", " ".join(rows)))


def test_the_manual_lists_exactly_the_settings():
    page = (ROOT / "docs" / "settings.md").read_text("utf-8")
    assert first_column(page) == {field.name for field in fields(Settings)}


def test_the_manual_lists_every_warning():
    page = (ROOT / "docs" / "results.md").read_text("utf-8").partition("## Warnings")[2]
    source = "".join(
        path.read_text("utf-8") for path in (ROOT / "app/linecause/engine").rglob("*.py")
    )
    codes = set(re.findall(r'\bcode="(\w+)"', source))
    assert len(codes) > 20
    assert codes <= first_column(page)


def test_the_commands_help_gives_the_true_defaults():
    options = typer.main.get_command(app).commands["analyze"].params
    helps = {option.name: option.help for option in options}
    for name in ("resamples", "threshold", "level", "seed"):
        assert float(re.search(r"\d+(\.\d+)?", helps[name])[0]) == getattr(Settings, name)
