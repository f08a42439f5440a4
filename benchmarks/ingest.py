"""Time and peak memory of reading simulated files of 600 cells, each in a fresh process.

    python -m benchmarks.ingest [--only NAME ...] [--folder DIR [--write-only]]

Linux only. The files take about 4 GB; with --folder they are kept for the next run.
"""

import argparse
import json
import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
import xlsxwriter

from linecause.tables import read_file

VARIABLES = [f"sensor {letter}{number}" for letter in "abc" for number in range(10)]
STAGES = [f"F{stage}" for stage in range(1, 21)]


def readings(n: int, decimals: int | None = 2) -> np.ndarray:
    x = np.random.default_rng(0).normal(500, 40, (n, len(VARIABLES), len(STAGES)))
    return x if decimals is None else x.round(decimals)


def about(n: int) -> pl.DataFrame:
    rng = np.random.default_rng(1)
    return pl.DataFrame(
        {
            "coil": [f"C{i:07}" for i in range(n)],
            "time": np.datetime64("2026-01-01", "ms") + 60_000 * np.arange(n),
            "ambient": rng.normal(20, 3, n).round(1),
            "quality": rng.normal(size=n).round(4),
        }
    )


def wide(n: int, decimals: int | None = 2) -> pl.DataFrame:
    names = [f"{stage}.{variable}" for variable in VARIABLES for stage in STAGES]
    return about(n).hstack(pl.DataFrame(readings(n, decimals).reshape(n, -1), schema=names))


def by_stage(n: int) -> pl.DataFrame:
    values = readings(n).transpose(0, 2, 1).reshape(-1, len(VARIABLES))
    rows = about(n).join(pl.DataFrame({"stage": STAGES}), how="cross", maintain_order="left_right")
    return rows.hstack(pl.DataFrame(values, schema=VARIABLES))


def long(n: int) -> pl.DataFrame:
    rows = about(n).select("coil", "quality")
    for column in ({"variable": VARIABLES}, {"stage": STAGES}):
        rows = rows.join(pl.DataFrame(column), how="cross", maintain_order="left_right")
    return rows.with_columns(value=readings(n).ravel())


def write_workbook(n: int, path: Path) -> None:
    frame = wide(n).with_columns(pl.col("time").cast(pl.String))
    with xlsxwriter.Workbook(path, {"constant_memory": True}) as book:
        sheet = book.add_worksheet()
        for place, row in enumerate([frame.columns, *frame.iter_rows()]):
            sheet.write_row(place, 0, row)


def write_arrays(n: int, path: Path) -> None:
    arrays = {"variables": VARIABLES, "stages": STAGES, "y": about(n)["quality"].to_list()}
    path.write_text(json.dumps(arrays | {"x": readings(n).tolist()}))


CASES: dict[str, tuple[Callable[[int, Path], object], tuple[int, ...]]] = {
    "wide-csv": (lambda n, path: wide(n).write_csv(path), (1_000, 10_000, 100_000)),
    "wide-csv-all-digits": (lambda n, path: wide(n, None).write_csv(path), (100_000,)),
    "decimal-commas": (
        lambda n, path: wide(n).write_csv(path, separator=";", decimal_comma=True),
        (10_000,),
    ),
    "by-stage-csv": (lambda n, path: by_stage(n).write_csv(path), (10_000, 100_000)),
    "long-csv": (lambda n, path: long(n).write_csv(path), (5_000, 50_000)),
    "parquet": (lambda n, path: wide(n).write_parquet(path), (10_000, 100_000)),
    "json-lines": (lambda n, path: wide(n).write_ndjson(path), (1_000, 10_000)),
    "json-arrays": (write_arrays, (1_000, 10_000)),
    "excel": (write_workbook, (200, 2_000)),
}


def measure(path: Path, n: int) -> tuple[float, float]:
    """Seconds and peak megabytes, with no layout given. The readings are checked afterwards."""
    start = time.perf_counter()
    x = read_file(path).products.x
    seconds = time.perf_counter() - start
    peak = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]
    if x.shape[0] != n or np.abs(x - readings(n)).max() > 0.00501:
        raise SystemExit(f"{path.name} was misread")
    return seconds, int(peak) * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--write-only", action="store_true")
    options = parser.parse_args()
    print("| File | Products | MB | Seconds | Peak MB |\n|---|---:|---:|---:|---:|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.only:
            write, sizes = CASES[name]
            for n in sizes:
                path = (options.folder or Path(scratch)) / f"{name}-{n}"
                if not path.exists():
                    write(n, path)
                if options.write_only:
                    continue
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                    seconds, peak = fresh.submit(measure, path, n).result()
                size = path.stat().st_size / 1e6
                print(f"| {name} | {n:,} | {size:,.0f} | {seconds:.1f} | {peak:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
