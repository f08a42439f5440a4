import re
from dataclasses import fields
from pathlib import Path

from app.engine import Settings

ROOT = Path(__file__).parents[2]


def first_column(page):
    rows = re.findall(r"^\| (`.*?) \|", page, re.M)
    return set(re.findall(r"`(\w+)`", " ".join(rows)))


def test_the_manual_lists_exactly_the_settings():
    page = (ROOT / "docs" / "settings.md").read_text("utf-8")
    assert first_column(page) == {field.name for field in fields(Settings)}


def test_the_manual_lists_every_warning():
    page = (ROOT / "docs" / "results.md").read_text("utf-8").partition("## Warnings")[2]
    source = "".join(path.read_text("utf-8") for path in (ROOT / "app/engine").rglob("*.py"))
    codes = set(re.findall(r'\bcode="(\w+)"', source))
    assert len(codes) > 20
    assert codes <= first_column(page)
