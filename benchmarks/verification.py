"""How often does "Did it work?" see a change in quality: where there is none, and where there is?

Each simulated line has 1,000 products and is asked about a moment drawn from its 300th to 950th.

    python -m benchmarks.verification --runs 1000
"""

import zlib
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from benchmarks.replications import options_of
from benchmarks.scenarios import drifting, respond
from linecause.engine.advising.shifts import shift
from linecause.engine.schema.products import Floats, Ints

N = 1000
Series = tuple[Floats, Ints | None]


def pass_fail(random: Generator, late: Floats, drift: float = 0, rho: float = 0) -> Series:
    eta = -1.7 - 1.5 * late + drift * drifting(random, (N,), rho)
    return respond(random, eta, "pass/fail"), None


def rare(random: Generator, late: Floats) -> Series:
    return respond(random, -3.9 - 1.5 * late, "pass/fail"), None


def measured(random: Generator, late: Floats, rho: float) -> Series:
    return random.normal(size=N) + drifting(random, (N,), rho) - 1.5 * late, None


def walk(random: Generator, late: Floats) -> Series:
    return random.normal(size=N) + 0.05 * random.normal(size=N).cumsum() - 1.5 * late, None


def trend(random: Generator, late: Floats) -> Series:
    return random.normal(size=N) + np.linspace(0, 1, N) - 1.5 * late, None


def lots(random: Generator, late: Floats) -> Series:
    lot = np.repeat(np.arange(N), random.integers(5, 45, N))[:N]
    return random.normal(size=N) + random.normal(size=N)[lot] - 1.5 * late, lot


LINES: dict[str, Callable[[Generator, Floats], Series]] = {
    "pass/fail, steady": pass_fail,
    "pass/fail, 2% defects": rare,
    "pass/fail, drift over 20 products": partial(pass_fail, drift=0.7, rho=0.95),
    "pass/fail, drift over 100 products": partial(pass_fail, drift=0.7, rho=0.99),
    "measured, drift over 20 products": partial(measured, rho=0.95),
    "measured, drift over 100 products": partial(measured, rho=0.99),
    "measured, a random walk": walk,
    "measured, a steady trend": trend,
    "measured, in lots": lots,
}


def rates(name: str, changed: bool, runs: int, seed: int = 0) -> tuple[float, float]:
    """The share of runs with a clear change; and the same by a plain two-sample test."""
    random, seen = np.random.default_rng([seed, zlib.crc32(name.encode())]), []
    for _ in range(runs):
        first = int(random.integers(300, 950))
        values, lot = LINES[name](random, (np.arange(N) >= first) * float(changed))
        found = shift(values, np.ones(N), first, lot)
        assert found
        plain = 1.96 * values.std() * np.sqrt(1 / first + 1 / (N - first))
        seen.append([found.clear, abs(values[first:].mean() - values[:first].mean()) > plain])
    ours, theirs = np.mean(seen, axis=0).tolist()
    return ours, theirs


def main() -> None:
    options = options_of(__doc__, list(LINES), runs=1000)
    print("| Line | False alarms | By a two-sample test | A real change seen |\n|---|---|---|---|")
    for name in options.only:
        alarms, plain = rates(name, False, options.runs, options.seed)
        seen, _ = rates(name, True, options.runs, options.seed)
        print(f"| {name} | {alarms:.1%} | {plain:.0%} | {seen:.0%} |", flush=True)


if __name__ == "__main__":
    main()
