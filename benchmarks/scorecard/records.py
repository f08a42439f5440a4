"""The outcome of every run of a row, and the file in which a scorecard is saved."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SAVED = Path(__file__).with_name("saved.json")
DIGITS = 4


@dataclass(frozen=True)
class Record:
    seed: int
    values: dict[str, list[float]]
    """By measure, one for each run."""
    files: tuple[str, ...] = ()

    def by_line(self, measure: str) -> dict[object, float]:
        """Two records share a key where they ran the same line."""
        return {
            self.files[run] if self.files else (self.seed, run): value
            for run, value in enumerate(self.values.get(measure, []))
            if not math.isnan(value)
        }


def _packed(values: list[float]) -> str | list[float | None]:
    """Yes and no are written as a string of 1 and 0."""
    if set(values) <= {0, 1}:
        return "".join(str(int(value)) for value in values)
    return [None if math.isnan(value) else value for value in values]


def _entry(record: Record) -> dict[str, Any]:
    lines = {"files": record.files} if record.files else {"seed": record.seed}
    return lines | {"values": {name: _packed(each) for name, each in record.values.items()}}


def _record(entry: dict[str, Any]) -> Record:
    values = {
        name: [math.nan if value is None else float(value) for value in packed]
        for name, packed in entry["values"].items()
    }
    return Record(entry.get("seed", 0), values, tuple(entry.get("files", ())))


def load(path: Path) -> dict[str, Record]:
    entries = json.loads(path.read_text("utf-8")) if path.exists() else {}
    return {key: _record(entry) for key, entry in entries.items()}


def save(path: Path, records: dict[str, Record]) -> None:
    """One line for each row, so that a diff shows which rows changed."""
    lines = [
        json.dumps({key: _entry(record)}, ensure_ascii=False, separators=(",", ":"))[1:-1]
        for key, record in sorted(records.items())
    ]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
