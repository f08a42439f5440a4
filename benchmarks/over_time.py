"""Episodes, origins, hidden grades and lags, with a random forest beside linecause.

    python -m benchmarks.over_time [--only episodes real origins hidden] [--runs 200]

The forest sees the first `--peer-runs` of the same lines. `real` needs ../shared/data.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from benchmarks import hidden, kinds, time_lines
from benchmarks.figures import header, row, share
from benchmarks.learners import top_columns
from benchmarks.replications import each_run, options_of
from benchmarks.time_lines import Case
from linecause.engine import Settings, diagnose

FOREST = "Random forest"


def episode(make: Callable[[Generator], Case], seed: list[int]) -> list[float]:
    case = make(np.random.default_rng(seed))
    result = diagnose(case.products, Settings())
    names = kinds.causes_of(result)
    return [case.comes_first(result), case.column in names, bool(names - {case.column})]


def origin(make: Callable[[Generator], Case], seed: list[int]) -> list[float]:
    case = make(np.random.default_rng(seed))
    return [case.is_origin(diagnose(case.products, Settings()))]


def forest(make: Callable[[Generator], Case | hidden.Lagging], seed: list[int]) -> list[float]:
    case = make(np.random.default_rng(seed))
    return [top_columns(FOREST, case.products, 1) == {case.column}]


def graded(cause: bool, seed: list[int]) -> list[float]:
    planted = hidden.grades(np.random.default_rng(seed), cause)
    result = diagnose(planted.products, Settings())
    return [hidden.groups_reported(result), kinds.causes_of(result) == planted.columns]


def graded_forest(seed: list[int]) -> list[float]:
    planted = hidden.grades(np.random.default_rng(seed), True)
    return [top_columns(FOREST, planted.products, 1) == planted.columns]


def lagged(seed: list[int]) -> list[float]:
    case = hidden.lagging(np.random.default_rng(seed))
    return [case.found_in(diagnose(case.products, Settings()))]


def main() -> None:
    options = options_of(__doc__, ["episodes", "real", "origins", "hidden"], 200, peer_runs=200)

    def ours(run: Callable[[list[int]], list[float]], *name: str) -> np.ndarray:
        return each_run(run, options.runs, options.seed, *name)

    def theirs(run: Callable[[list[int]], list[float]], *name: str) -> str:
        runs = options.peer_runs
        return f"{100 * each_run(run, runs, options.seed, *name).mean():.0f}" if runs else "–"

    for part, readings in (("episodes", kinds.simulated), ("real", kinds.real)):
        if part in options.only:
            header(part, "First finding, %", "As a cause, %", "A false cause, %", FOREST)
            for name, maker in time_lines.EPISODES.items():
                make = partial(maker, readings=readings)
                first, *causes = ours(partial(episode, make), part, name)
                shares = (f"{100 * each.mean():.1f}" for each in causes)
                row(name, share(first), *shares, theirs(partial(forest, make), part, name))

    if "origins" in options.only:
        header("Line", "The origin is right, %", FOREST)
        for name, make in time_lines.ORIGINS.items():
            row(name, share(ours(partial(origin, make), name)), theirs(partial(forest, make), name))

    if "hidden" in options.only:
        header("Line", "Right means", "Right, %", FOREST)
        reported, unblamed = ours(partial(graded, False), "grades")
        row("hidden grades", "the three groups are reported", share(reported), "–")
        row("hidden grades", "no reading is blamed", share(unblamed), "–")
        exact = ours(partial(graded, True), "cause")[1]
        name = "hidden grades and one cause"
        row(name, "that cause, and no other", share(exact), theirs(graded_forest, "cause"))
        peer = theirs(partial(forest, hidden.lagging), "lag")
        right = "the reading, its sign, and the lag within 10%"
        row("a lag of 5 to 60 rows", right, share(ours(lagged, "lag")), peer)


if __name__ == "__main__":
    main()
