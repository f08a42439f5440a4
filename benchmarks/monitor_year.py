"""A year of daily refits on simulated lines: false alerts, and how soon a new cause is caught.

    python -m benchmarks.monitor_year [--years 1] [--days 365] [--trials 10] [--seed 0]

Every fit is the real engine with its default settings, and every alert comes from the rule that
monitors use. For contrast, "changes" counts the days on which the fit's own list of causes
differed from the day before, which is how often a monitor without the rule would alert.
The lines drift but have no planted episode, so "episode alerts" are alerts on drift or chance.
"""

import argparse
import statistics
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.special import expit

from benchmarks.scenarios import drifting
from linecause.engine import Products, Quality, Settings, diagnose
from linecause.engine.schema.episode import Episode
from linecause.service.comparisons.naming import CellKey
from linecause.service.monitors.alerts import Change, Sighting, Watch, advance, sightings, suspected
from linecause.service.monitors.episodes import Span, follow

DAILY, WINDOW, YEAR, PATIENCE = 70, 490, 365, 28
VARIABLES = tuple(f"v{i}" for i in range(1, 10))
STAGES = tuple(f"F{j}" for j in range(1, 8))
Effects = Mapping[CellKey, float]
"""Log-odds of a defect per standard deviation of each cell."""

STEADY: Effects = {("v2", "F3"): 0.9, ("v2", "F4"): 0.7, ("v6", "F3"): -0.7, ("v6", "F4"): -0.5}
NEW_CELL = ("v8", "F6")
Seed = tuple[int, ...]


def simulate(seed: Seed, days: int, steady: Effects, new: Effects) -> Products:
    """A window of history, then `days` days in which the `new` effects act too."""
    random = np.random.default_rng(seed)
    n = WINDOW + days * DAILY
    shape = (n, len(VARIABLES), len(STAGES))
    # Each reading is part its own noise, part its variable's at all stages, and part slow drift.
    x = np.sqrt(0.5) * random.normal(size=shape)
    x += np.sqrt(0.3) * random.normal(size=(n, len(VARIABLES), 1))
    x += np.sqrt(0.2) * drifting(random, shape, 0.98)
    log_odds = -1.5 + 0.4 * drifting(random, (n,), 0.98)
    for effects, start in ((steady, 0), (new, WINDOW)):
        for (variable, stage), effect in effects.items():
            log_odds[start:] += effect * x[start:, VARIABLES.index(variable), STAGES.index(stage)]
    defects = (random.random(n) < expit(log_odds)).astype(float)
    return Products(x, Quality(defects, higher_is="worse"), VARIABLES, STAGES)


def window(line: Products, day: int) -> Products:
    return line.take(np.arange(day * DAILY, day * DAILY + WINDOW))


@dataclass(frozen=True)
class Run:
    seen: list[Sighting]
    suspects: set[CellKey]
    episodes: list[Episode]


def fit(products: Products) -> Run:
    diagnosis = diagnose(products, Settings())
    return Run(sightings(diagnosis), suspected(diagnosis), diagnosis.episodes)


def episode_alerts(fits: Iterable[Run]) -> int:
    known: list[Span] = []
    count = 0
    for day, run in enumerate(fits):
        seen = WINDOW + (day - 1) * DAILY if day else 0
        known, news = follow(known, run.episodes, before=day * DAILY, seen=seen)
        count += len(news)
    return count


def watch(fits: Iterable[Run]) -> Iterator[Change]:
    state = Watch()
    for run in fits:
        change = advance(state, run.seen, DAILY / WINDOW, run.suspects)
        state = change.watch
        yield change


def false_alerts(steps: list[Change], causes: Effects) -> int:
    """Events that name a cell which is no cause, or that clear one which is."""
    return sum(
        any(cell not in causes for cell in change.appeared)
        + any(cell in causes for cell in change.cleared)
        for change in steps
    )


def changes(fits: list[Run]) -> int:
    named = [{sighting.cell for sighting in run.seen} for run in fits]
    return sum(before != after for before, after in pairwise(named))


def days_to_catch(effect: float, seed: Seed) -> int | None:
    line = simulate(seed, PATIENCE, {}, {NEW_CELL: effect})
    fits = (fit(window(line, day)) for day in range(PATIENCE + 1))
    return next((day for day, step in enumerate(watch(fits)) if NEW_CELL in step.appeared), None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, default=1, help="for each line that never changes")
    parser.add_argument("--days", type=int, default=YEAR, help="in each year")
    parser.add_argument("--trials", type=int, default=10, help="for each size of new cause")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    with ProcessPoolExecutor() as pool:
        headings = "False alerts | All alerts | Changes | Causes active at the end | Episode alerts"
        print(f"| Line | Year | {headings} |\n{'|---' * 7}|")
        lines: dict[str, Effects] = {"no cause": {}, "steady cause": STEADY}
        for number, (name, causes) in enumerate(lines.items()):
            for year in range(1, options.years + 1):
                line = simulate((options.seed, number, year), options.days, causes, {})
                fits = list(pool.map(fit, (window(line, day) for day in range(options.days))))
                steps = list(watch(fits))
                alerts = sum(bool(step.appeared) + bool(step.cleared) for step in steps)
                found = f"{len(causes.keys() & steps[-1].watch.active.keys())} of {len(causes)}"
                row = (name, year, false_alerts(steps, causes), alerts, changes(fits), found)
                print("|", " | ".join(map(str, (*row, episode_alerts(fits)))), "|", flush=True)

        print(f"\n| New cause | Caught in {PATIENCE} days | Median days | Range |")
        print("|---|---|---|---|")
        for number, effect in enumerate((1.5, 1.0, 0.6), start=len(lines)):
            seeds = [(options.seed, number, trial) for trial in range(options.trials)]
            days = [d for d in pool.map(partial(days_to_catch, effect), seeds) if d is not None]
            spread = f"{statistics.median(days):g} | {min(days)} to {max(days)}" if days else " | "
            print(f"| {effect} | {len(days)} of {len(seeds)} | {spread} |", flush=True)


if __name__ == "__main__":
    main()
