"""False causes and accuracy on simulated lines, with the paper's protocol beside the defaults.

    python -m benchmarks.false_causes [--only none real suspects] [--runs 200] [--seed 0]

The kiln row needs ../shared/data/kiln.csv, and is left out without it.
"""

from functools import partial

from benchmarks.figures import header, ratio, row, share
from benchmarks.replications import options_of, replicate
from benchmarks.scenarios import KILN, NO_CAUSE, REAL_CAUSE, shuffled_kiln, stepped
from linecause.engine import Settings

DEFAULT, PAPER = Settings(), Settings(preset="paper")


def main() -> None:
    options = options_of(__doc__, ["none", "real", "suspects"], runs=200)
    runs, seed = options.runs, options.seed

    if "none" in options.only:
        header("No cause", "Runs that name one, %", "The `paper` preset")
        kiln = {"`kiln.csv`, quality shuffled": shuffled_kiln} if KILN.exists() else {}
        for name, make in (NO_CAUSE | kiln).items():
            # A rare event takes more runs to measure than a common one.
            ours = replicate(make, DEFAULT, 2 * runs, seed, name)
            row(
                name,
                share(ours.names > 0),
                share(replicate(make, PAPER, runs, seed, name).names > 0),
            )

    if "real" in options.only:
        ours = ("Accuracy, %", "False names, %", "All found, %", "Intervals that cover, %")
        header("Real cause", *ours, "`paper`: accuracy", "`paper`: false names")
        for name, make in REAL_CAUSE.items():
            # The glitches fall on the very lines of the clean row.
            ours, paper = (
                replicate(make, settings, runs, seed, name.removesuffix(", 1% glitches"))
                for settings in (DEFAULT, PAPER)
            )
            curved = "two-sided" in name
            row(
                name,
                ratio(ours.accuracy),
                ratio(ours.false_names, ours.names),
                share((ours.missed == 0) & (ours.two_sided >= curved)),
                "–" if curved else ratio(ours.covering, ours.intervals),
                ratio(paper.accuracy),
                ratio(paper.false_names, paper.names),
            )

    if "suspects" in options.only:
        header("One cell stepped with quality", "It is the first suspect, %", "Any cause named, %")
        for kind in ("pass/fail", "normal"):
            ours = replicate(partial(stepped, kind=kind), DEFAULT, runs, seed, kind)
            row(kind, share(ours.first_suspect_true), share(ours.names > 0))


if __name__ == "__main__":
    main()
