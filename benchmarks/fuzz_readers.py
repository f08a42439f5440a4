"""Feeds damaged and made-up files to the readers, for a bounded time.

    python benchmarks/fuzz_readers.py --seconds 60 --first 0

A case comes from its seed alone, so `--first N --cases 1` repeats one. It fails if it ends in
anything but a sound table or a printable refusal, if the layout that a refusal suggests meets the
same refusal again, or if it takes more time or memory than is allowed here.
"""

import argparse
import contextlib
import csv
import gzip
import io
import json
import random
import resource
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from linecause.tables import Known, Layout, Limits, Table, TableError, read_file, read_more

LIMITS = Limits(max_bytes=4 * 1024**2, max_values=2_000_000)
MOST_SECONDS = 10
MOST_MEGABYTES = 600

Rows = list[list[str]]

DATES = [
    "%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%y %I:%M %p", "%d%b%Y:%H:%M:%S", "%Y%m%d%H%M%S",
    "%Y-%m-%dT%H:%M+05:30", "%a %b %d %H:%M:%S BST %Y", "%Y-%m-%d %H:%M Europe/Oslo", "%H:%M",
    "%d/%m/%Y",
]  # fmt: skip
NUMBERS: list[Callable[[float], str]] = [
    "{:.2f}".format,
    "{:.3f}".format,
    "{:.0f}".format,
    "{:.1f}%".format,
    "{:.1f} mm".format,
    lambda v: f"{v * 1e5:,.1f}",
    lambda v: f"{v:.3f}".replace(".", ","),
    lambda v: str(timedelta(seconds=round(v * v * 40))),
    lambda v: f"PT{abs(v):.0f}M",
    lambda v: f"{abs(v):.0f}m 5s",
]
SCRAPS = [
    *" \t\n\r,;|\"'.:-+/()[]{}%#\\eETPZ09\0\ufeff\u00a0\u2212\u0663\u00b2\u0130\u00df\U0001f600",
    "", "1e999", "-0", "nan", "inf", "null", "true", "N/A", "#SPILL!", "9.333.333.333", "1,234",
    "1.234", "9" * 400, "0000-00-00", "9999-12-31", "1899-12-31 ", "24:00", "99:99", "29FEB2023",
    " days ", " PM", " CST", " Mars/Gale", "+99:99", "\\ud800", "quality", "time", '="007"', "1 ",
]  # fmt: skip
LAYOUTS: list[dict[str, Any]] = [
    {"quality": "quality"}, {"quality": "column 7"}, {"time": "time"}, {"time": "F1.force"},
    {"decimal": ","}, {"decimal": "."}, {"date_order": "mdy"}, {"delimiter": " "},
    {"delimiter": ";"}, {"header_rows": 0}, {"header_rows": 2}, {"header_row": 2},
    {"missing": ["-", "0"]}, {"encoding": "cp1251"}, {"time": "time", "time_of_day": "F2.gap"},
]  # fmt: skip


def _table(rng: random.Random) -> Rows:
    """A sound one. Over 200 rows take other paths through the readers."""
    names = ["F1.force", "F1.gap", "F2.force", "F2.gap", "quality"]
    forms = [rng.choice(NUMBERS) if rng.random() < 0.4 else NUMBERS[0] for _ in names]
    date, step = rng.choice(DATES), timedelta(minutes=rng.choice([1, 700, 30_000]))
    rows = [
        [f"C{i}", f"{datetime(2026, 3, 2) + i * step:{date}}"]
        + [form(rng.gauss(20, 9)) for form in forms]
        for i in range(rng.choice([1, 2, 5, 12, 30, 30, 210]))
    ]
    if rng.random() < 0.2:
        tags = [[*r[:2], n, v] for r in rows for n, v in zip(names, r[2:], strict=True)]
        return [["coil", "time", "tag", "value"], *tags]
    return [["coil", "time", *names], *rows][rng.random() < 0.1 :]


def _spoiled(text: str, rng: random.Random, most: int) -> str:
    start = rng.randint(0, len(text))
    scrap = "".join(rng.choices(SCRAPS, k=rng.choice([1, 1, 2, 3])))
    # A long run of one scrap finds the patterns that take more than linear time.
    scrap *= most // (len(scrap) + 1) + 1 if rng.random() < 0.04 else 1
    return text[:start] + scrap + text[start + rng.choice([0, 0, 1, 3, 40]) :]


def _written(rows: Rows, rng: random.Random) -> str:
    records = [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]
    match rng.randrange(11):
        case 0:
            return json.dumps(records)
        case 1:
            return "\n".join(map(json.dumps, records))
        case 2:
            columns = {name: list(values) for name, *values in zip(*rows, strict=True)}
            split = {"columns": rows[0], "data": rows[1:]}
            return json.dumps(rng.choice([columns, split, rows, {"a": {"rows": records}}]))
        case 3:
            x = [[[rng.random(), None]] for _ in records]
            labels = {"ids": [row[0] for row in rows[1:]], "time": [row[1] for row in rows[1:]]}
            y = [rng.random() for _ in x]
            return json.dumps({"variables": ["a"], "stages": ["1", "2"], "x": x, "y": y} | labels)
        case 4:
            return "\n".join("".join(f"  {cell:>12}" for cell in row) for row in rows)
    out = io.StringIO()
    rows = [[cell.replace("\0", "") for cell in row] for row in rows]
    csv.writer(out, delimiter=rng.choice(",,;\t| ")).writerows(rows)
    return out.getvalue()


def make_case(seed: int) -> tuple[bytes, Layout]:
    rng = random.Random(seed)
    rows = _table(rng)
    for _ in range(rng.choice([0, 1, 1, 3, 10])):
        row = rng.choice(rows)
        place = rng.randrange(len(row))
        row[place] = _spoiled(row[place], rng, 50_000)
    if rng.random() < 0.25:
        place, state = rng.randrange(len(rows[0])), rng.random()
        for row in rows[1:]:
            row[place] = _spoiled(row[place], random.Random(state), 2000)
    text = _written(rows, rng)
    for _ in range(rng.choice([0, 0, 0, 1, 4])):
        text = _spoiled(text, rng, 300_000)
    content = text.encode(rng.choice(["utf-8"] * 6 + ["utf-16", "cp1252"]), "replace")
    content = gzip.compress(content, mtime=0) if rng.random() < 0.05 else content
    content = content[: rng.randint(0, len(content))] if rng.random() < 0.05 else content
    return content, Layout(**rng.choice(LAYOUTS) if rng.random() < 0.3 else {})


def _check_sound(table: Table) -> None:
    products = table.products
    assert len(products.x) == len(products.quality.values) > 0
    assert not np.isinf(products.x).any() and not np.isinf(products.quality.values).any()
    json.dumps(table.layout.to_dict(), ensure_ascii=False).encode()
    for note in table.warnings + table.assumptions:
        assert len(note.message.encode()) < 5000


def run_case(seed: int) -> str:
    """`read`, or the code of the refusal. Raises if the case fails."""
    content, layout = make_case(seed)
    try:
        table = read_file(content, layout, limits=LIMITS)
    except TableError as error:
        assert error.message.isprintable() and len(error.message) < 2000, error.message[:300]
        if error.layout:
            hint = Layout.from_dict(error.layout)
            try:
                _check_sound(read_file(content, hint, limits=LIMITS))
            except TableError as again:
                assert again.message != error.message, f"the suggestion is no help: {error}"
        return error.code
    _check_sound(table)
    with contextlib.suppress(TableError):
        known = Known.of(table.products, table.layout)
        _check_sound(read_more(make_case(seed + 1)[0], known, limits=LIMITS))
    return "read"


def _megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1024 ** (2 if sys.platform == "darwin" else 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of processor time")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--cases", type=int, default=sys.maxsize // 2)
    options = parser.parse_args()
    ends: Counter[str] = Counter()
    faults: dict[str, list[int]] = {}
    slowest = (0.0, 0)
    for seed in range(options.first, options.first + options.cases):
        start, peak = time.process_time(), _megabytes()
        if start > options.seconds:
            break
        try:
            ends[run_case(seed)] += 1
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # A panic is no Exception.
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if "site-packages" not in frame.filename][-1]
            where = f"{own.filename}:{own.lineno} {error!r:.60}"
            faults.setdefault(where, []).append(seed)
        slowest = max(slowest, (taken := time.process_time() - start, seed))
        if taken > MOST_SECONDS:
            faults.setdefault("too slow", []).append(seed)
        if _megabytes() > max(MOST_MEGABYTES, peak):
            faults.setdefault("too much memory", []).append(seed)
    print(f"{ends.total():,} cases ended well: {dict(ends.most_common())}")
    print(f"Slowest {slowest[0]:.2f} s (seed {slowest[1]}); peak memory {_megabytes():.0f} MB.")
    for fault, seeds in faults.items():
        print(f"FAILED {fault}: seeds {seeds[:5]} ({len(seeds)} in all)")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
