"""Seeds and options for benchmarks that fit many simulated lines, one on each core."""

import argparse
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np


def seed_of(run: int, *stream: object) -> list[int]:
    """The same `stream` gives the same lines, however many are run."""
    return [*(zlib.crc32(str(part).encode()) for part in stream), run]


def each_run(run: Callable[[list[int]], float], runs: int, *stream: object) -> np.ndarray:
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(run, [seed_of(number, *stream) for number in range(runs)])))


def options_of(description: str, parts: list[str], runs: int, **more: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--runs", type=int, default=runs, help="for each row")
    parser.add_argument("--seed", type=int, default=0)
    for name, default in more.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=int, default=default)
    return parser.parse_args()
