"""Prints the scorecard beside a saved run, and marks the differences that exceed chance."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

from benchmarks.scorecard import records, table
from benchmarks.scorecard.rows import Section
from benchmarks.scorecard.running import Outcome, record_of, run_all
from benchmarks.scorecard.sections import Methods, sections


def _parser() -> argparse.ArgumentParser:
    names = ", ".join(each.name for each in sections(Methods()))
    parser = argparse.ArgumentParser("python -m benchmarks.scorecard", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", default=[""], metavar="SECTION", help=f"or how it begins: {names}")
    add("--match", default="", metavar="TEXT", help='only rows whose "section: row" has this text')
    add("--scale", type=float, default=1, help="a factor on the number of runs")
    add("--seed", type=int, default=0, help="draws other lines")
    add("--failures", action="store_true", help="list the runs that failed")
    add("--brief", action="store_true", help="show only the pooled and the marked rows")
    add("--details", action="store_true", help="show more measures, such as interval coverage")
    add("--against", type=Path, metavar="FILE", help="compare with this saved run")
    add("--save", type=Path, nargs="?", const=records.SAVED, metavar="FILE", help="merges by row")
    add("--peers", type=int, default=0, metavar="RUNS", help="add general learners, on these runs")
    add("--preset", choices=["default", "paper"], default="default", help="for the drawn lines")
    add("--workers", type=int, help="by default, one for each core")
    return parser


def _matching(section: Section, text: str) -> Section:
    rows = [row for row in section.rows if text.lower() in section.key(row).lower()]
    return replace(section, rows=rows)


def _print_failures(chosen: list[Section], outcomes: dict[str, list[Outcome]], seed: int) -> None:
    for section in chosen:
        for row in section.rows:
            failed = [
                f"- {row.files[run] if row.files else f'seed {seed}, run {run}'}: {each.failure}"
                for run, each in enumerate(outcomes[section.key(row)])
                if each.failure
            ]
            if failed:
                print(f"\n{section.key(row)}", *failed, sep="\n")


def _save(path: Path, now: dict[str, records.Record]) -> None:
    """Keeps the rows that were not run, unless their section is here and no longer has them."""
    known = [each for each in sections(Methods()) if each.rows]
    names = {each.name for each in known}
    keys = {each.key(row) for each in known for row in each.rows}
    kept = {
        key: record
        for key, record in records.load(path).items()
        if key in keys or key.partition(": ")[0] not in names
    }
    records.save(path, kept | now)


def main(arguments: list[str] | None = None) -> None:
    parser, started = _parser(), time.perf_counter()
    options = parser.parse_args(arguments)
    methods = Methods(options.preset, options.peers)
    for start in options.only:
        if not any(each.name.startswith(start) for each in sections(methods)):
            parser.error(f"no section begins with {start!r}")
    if options.scale <= 0:
        parser.error("--scale must be above 0")
    if options.against and not options.against.is_file():
        parser.error(f"{options.against} is not a file")
    if options.save and not options.save.parent.is_dir():
        parser.error(f"{options.save.parent} is not a folder")
    asked = [each for each in sections(methods) if each.name.startswith(tuple(options.only))]
    absent = [each.name for each in asked if not each.rows]
    chosen = [each for section in asked if (each := _matching(section, options.match)).rows]
    if not chosen and not absent:
        parser.error(f"no row has {options.match!r} in its name")

    saved = records.load(options.against or records.SAVED)
    outcomes = run_all(chosen, methods, options.seed, options.scale, options.workers)
    now = {
        each.key(row): record_of(row, options.seed, outcomes[each.key(row)])
        for each in chosen
        for row in each.rows
    }
    if options.save:
        _save(options.save, now)
    table.print_table(table.entries(chosen, saved, now, options.details), options.brief)
    if absent:
        print(f"Left out, for want of their files in ../shared: {', '.join(absent)}.")
    print(f"{sum(map(len, outcomes.values())):,} runs in {time.perf_counter() - started:.0f} s.")
    if options.failures:
        _print_failures(chosen, outcomes, options.seed)


if __name__ == "__main__":
    main()
