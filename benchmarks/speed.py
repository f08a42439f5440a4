"""A whole default diagnosis against group-lasso paths, on the same data and subsamples, one core.

    python -m benchmarks.speed [--only NAME ...] [--rounds 5]

The first run installs adelie and skglm into .venv-peers, since adelie needs an older NumPy. Each
round draws a new simulated line and times the programs in turn, all warm. Run nothing beside it.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.figures import header, row, spread, timed
from benchmarks.scenarios import Line, Maker, kiln, real_cause
from linecause.engine import Products, Settings, diagnose
from linecause.engine.lowrank.samples import Expansion, Samples
from linecause.engine.lowrank.search import tune
from linecause.engine.planning import make_plan
from linecause.engine.preparing.study import prepare_study
from linecause.engine.shards import BlockResampler, shard_resamples

PEERS = Path(".venv-peers")
RESAMPLES = Settings().resamples
# The line, and how many subsamples adelie and skglm are timed on before scaling up to all.
JOBS: dict[str, tuple[Maker, int, int]] = {
    "reference": (real_cause, 100, 20),
    "normal": (partial(real_cause, kind="normal"), 100, 20),
    "kiln": (lambda _: Line(kiln(), np.zeros(kiln().x.shape[1:])), 100, 5),
    "correlated": (partial(real_cause, correlation=0.95), 20, 5),
    "large": (partial(real_cause, n=2000, shape=(30, 20)), 5, 2),
}


@contextmanager
def peers() -> Iterator[Callable[[str, Path, int], float]]:
    python = PEERS / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", PEERS], check=True)
        packages = ["adelie==1.1.52", "skglm==0.5"]
        subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
    one_thread = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
    with subprocess.Popen(
        [python, Path(__file__).with_name("peers.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | one_thread,
    ) as process:

        def seconds(library: str, file: Path, subsamples: int) -> float:
            print(json.dumps([library, str(file), subsamples]), file=process.stdin, flush=True)
            return float(process.stdout.readline()) * RESAMPLES / subsamples

        yield seconds


def save_for_peers(products: Products, file: Path) -> None:
    """The standardised data, and the very subsamples that a default fit draws."""
    study = prepare_study(products, Settings())
    plan, regression = make_plan(study), study.regression
    shards = [shard_resamples(study, plan, i) for i, size in enumerate(plan.shard_sizes) if size]
    np.savez(
        file,
        x=regression.x.reshape(-1, *regression.live.shape),
        covariates=regression.z[:, 1:],
        y=regression.y,
        drawn=np.concatenate(shards) > 0,
    )


def literal_seconds(products: Products) -> float:
    """Algorithm 2 as published, over 3 ranks × 16 penalties: one subsample, scaled up."""
    study = prepare_study(products, Settings(preset="paper", resamples=1))
    plan, regression = make_plan(study), study.regression
    samples = Samples(Expansion(regression, regression.empty), shard_resamples(study, plan, 0))
    search = replace(BlockResampler(study, plan).search, solver="bcpd_reference")
    with threadpool_limits(1):
        return timed(tune, samples, search)[0] * RESAMPLES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=[*JOBS, "literal"], default=[*JOBS, "literal"])
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    header("Job", "linecause, s", "adelie, s", "adelie ÷ ours", "skglm, s", "skglm ÷ ours")
    with peers() as peer_seconds, tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "job.npz"
        for name in filter(JOBS.__contains__, options.only):
            (make, *counts), times = JOBS[name], []
            for number in range(options.rounds + 1):
                products = make(np.random.default_rng([6, number])).products
                save_for_peers(products, file)
                timings = zip(("adelie", "skglm"), counts if number else (1, 1), strict=True)
                ours = timed(diagnose, products, Settings())[0]
                times.append([ours, *(peer_seconds(peer, file, count) for peer, count in timings)])
            ours, adelie, skglm = np.array(times[1:]).T
            row(name, *map(spread, (ours, adelie, adelie / ours, skglm, skglm / ours)))
    if "literal" in options.only:
        lines = [real_cause(np.random.default_rng([6, number])).products for number in (1, 2, 3)]
        literal = np.array([literal_seconds(products) for products in lines])
        ours = [timed(diagnose, products, Settings())[0] for products in lines]
        print(f"\nThe paper's literal BCPD: {spread(literal)} s, {spread(literal / ours)} × ours")


if __name__ == "__main__":
    main()
