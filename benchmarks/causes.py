"""How often each kind of cause is named whole, with three general learners beside linecause.

    python -m benchmarks.causes [--only simulated real half] [--runs 200] [--peer-runs 200]

The peers see the first of the same lines, and take ten times as long. `real` needs ../shared/data.
A run is astray if one of its causes has no true column, not even among its look-alikes.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks import kinds
from benchmarks.figures import header, row, share
from benchmarks.learners import PEERS, top_columns
from benchmarks.replications import each_run, options_of
from linecause.engine import Settings, diagnose

CONDITIONS = {
    "simulated": {},
    "real": {"readings": kinds.real},
    "half": {"size": 0.5},
}
Maker = Callable[[np.random.Generator], kinds.Planted]


def ours(make: Maker, seed: list[int]) -> list[float]:
    planted = make(np.random.default_rng(seed))
    result = diagnose(planted.products, Settings())
    names = kinds.causes_of(result)
    astray = [
        planted.columns.isdisjoint([*each.columns, *each.look_alikes])
        for each in result.findings
        if each.status == "cause"
    ]
    return [planted.found_in(names), bool(names - planted.columns), any(astray)]


def theirs(make: Maker, seed: list[int]) -> list[float]:
    planted = make(np.random.default_rng(seed))
    return [planted.found_in(top_columns(peer, planted.products, planted.enough)) for peer in PEERS]


def main() -> None:
    options = options_of(__doc__, list(CONDITIONS), runs=200, peer_runs=200)
    peers = list(PEERS) if options.peer_runs else []
    for condition in options.only:
        header(condition, "Whole cause, %", "A false name, %", "Astray, %", *peers)
        means = []
        for name, make in kinds.KINDS.items():
            make, seed = partial(make, **CONDITIONS[condition]), (options.seed, condition, name)
            own = each_run(partial(ours, make), options.runs, *seed)
            others = each_run(partial(theirs, make), options.peer_runs, *seed) if peers else []
            row(name, *map(share, own), *(f"{100 * hits.mean():.0f}" for hits in others))
            means.append([100 * hits.mean() for hits in (*own, *others)])
        row("Mean over kinds", *(f"{mean:.1f}" for mean in np.mean(means, axis=0)))


if __name__ == "__main__":
    main()
