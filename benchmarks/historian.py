"""Time and memory to join a simulated historian to its products.

    python -m benchmarks.historian [READINGS ...]

Each size is written as CSV, with a product for every 1,000 readings, and read in a new process.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from linecause.tables import Layout, read_file

TAGS = 50
START = np.datetime64("2026-01-01T00:00:00", "ms")
CYCLE = 600_000
"""Milliseconds from one product to the next."""


def write(folder: Path, readings: int) -> None:
    """Every reading has a time of its own, and the tags come in no order."""
    rng, products = np.random.default_rng(0), readings // 1000
    names = pl.Series([f"LINE1.TAG{number:02d}.PV" for number in range(TAGS)])
    with (folder / "history.csv").open("wb") as file:
        for first in range(0, readings, 1_000_000):
            rows = np.arange(first, min(first + 1_000_000, readings))
            tags = rng.integers(TAGS, size=len(rows))
            moments = START + rows * (CYCLE // 1000) + rng.integers(500, size=len(rows))
            values = np.round(10.0 * tags + rng.normal(size=len(rows)), 3)
            frame = pl.DataFrame({"time": moments, "tag": names.gather(tags), "value": values})
            frame.write_csv(file, include_header=not first)
    starts = START + np.arange(products) * CYCLE
    pl.DataFrame(
        {
            "batch": [f"B{number:06d}" for number in range(products)],
            "start": starts,
            "end": starts + CYCLE * 9 // 10,
            "strength": np.round(rng.normal(50, 2, products), 2),
        }
    ).write_csv(folder / "batches.csv")


def read(folder: Path) -> None:
    began = time.perf_counter()
    table = read_file(folder, Layout(quality="strength"))
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2
    means = {column.name: np.nanmean(column.values) for column in table.products.recorded()}
    if any(abs(means[f"LINE1.TAG{n:02d}.PV"] - 10 * n) > 0.1 for n in range(TAGS)):
        raise SystemExit("The tags were misread.")
    rows, products = table.joins[1].rows, len(table.products.x)
    print(f"{rows:>12,} readings {products:>8,} products {seconds:6.1f} s {peak:5.2f} GB")


def main() -> None:
    if sys.argv[1:2] == ["--read"]:
        return read(Path(sys.argv[2]))
    for readings in map(int, sys.argv[1:] or (2_000_000, 20_000_000)):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), readings)
            subprocess.run([sys.executable, "-m", __spec__.name, "--read", folder], check=True)


if __name__ == "__main__":
    main()
