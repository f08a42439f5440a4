"""False causes and accuracy on simulated lines, with the paper's protocol beside the defaults.

    python -m benchmarks.false_causes [--only none real suspects] [--runs 200] [--paper-runs 200]

The kiln row needs ../shared/data/kiln.csv, and is left out without it.
"""

from functools import partial

from benchmarks import kinds, time_lines
from benchmarks.figures import header, ratio, row, share
from benchmarks.replications import Runs, options_of, replicate
from benchmarks.scenarios import KILN, NO_CAUSE, REAL_CAUSE, Maker, shuffled_kiln, stepped
from linecause.engine import Settings

DEFAULT, PAPER = Settings(), Settings(preset="paper")


def main() -> None:
    options = options_of(__doc__, ["none", "real", "suspects"], runs=200, paper_runs=200)
    runs, seed = options.runs, options.seed

    def by_paper(make: Maker, name: str) -> Runs | None:
        count = options.paper_runs
        return replicate(make, PAPER, count, seed, name) if count else None

    if "none" in options.only:
        header("No cause", "A cause, %", "A cause or a suspect, %", "The `paper` preset")
        kiln = {"`kiln.csv`, quality shuffled": shuffled_kiln} if KILN.exists() else {}
        plants = kinds.QUIET | {"material lots in turn": time_lines.idle_lots}
        for name, make in (NO_CAUSE | kiln | plants).items():
            ours = replicate(make, DEFAULT, runs, seed, name)
            paper = None if name in plants else by_paper(make, name)
            named = share(paper.names > 0) if paper else "–"
            row(name, share(ours.any_cause), share(ours.any_column), named)

    if "real" in options.only:
        ours = ("Accuracy, %", "False names, %", "All found, %", "Intervals that cover, %")
        header("Real cause", *ours, "`paper`: accuracy", "`paper`: false names")
        for name, make in REAL_CAUSE.items():
            # The glitches fall on the very lines of the clean row.
            lines = name.removesuffix(", 1% glitches")
            ours, paper = replicate(make, DEFAULT, runs, seed, lines), by_paper(make, lines)
            curved = "two-sided" in name
            row(
                name,
                ratio(ours.accuracy),
                ratio(ours.false_names, ours.names),
                share((ours.missed == 0) & (ours.two_sided >= curved)),
                "–" if curved else ratio(ours.covering, ours.intervals),
                ratio(paper.accuracy) if paper else "–",
                ratio(paper.false_names, paper.names) if paper else "–",
            )

    if "suspects" in options.only:
        header("One cell stepped with quality", "It is the first suspect, %", "Any cause named, %")
        for kind in ("pass/fail", "normal"):
            ours = replicate(partial(stepped, kind=kind), DEFAULT, runs, seed, kind)
            row(kind, share(ours.first_suspect_true), share(ours.names > 0))


if __name__ == "__main__":
    main()
