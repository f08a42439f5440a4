"""Sets this run's records beside the saved ones, as one Markdown table."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

from benchmarks.figures import header, ratio, row, share
from benchmarks.scorecard import comparison
from benchmarks.scorecard.records import Record
from benchmarks.scorecard.rows import Measure, Row, Section
from benchmarks.scorecard.running import NO_RESULT
from linecause.engine.schema.products import Floats

POOLED = "**all**"
Records = dict[str, Record]


@dataclass(frozen=True)
class Entry:
    section: str
    row: str
    measure: str
    runs: str
    saved: str
    now: str
    difference: comparison.Difference


def _figure(measure: Measure, values: Floats, of_files: bool, interval: bool = False) -> str:
    if not len(values):
        return "–"
    if measure.unit == "seconds":
        return f"{stats.gmean(values):.2f}"
    if measure.unit == "yes/no" and of_files:
        return f"{values.sum():.0f} of {len(values)}"
    if measure.unit == "yes/no" and interval:
        return share(values)
    values = values if measure.unit == "count" else 100 * values
    if of_files or not interval or len(values) < 2:
        return f"{values.mean():.1f}"
    return f"{values.mean():.1f} ± {stats.t.ppf(0.975, len(values) - 1) * stats.sem(values):.1f}"


def _by_line(records: Records, keys: list[str], name: str) -> dict[object, float]:
    return {
        (key, line): value
        for key in keys
        if key in records
        for line, value in records[key].by_line(name).items()
    }


def _linearised(parts: Floats, wholes: Floats) -> Floats:
    """A value for each run, whose mean and variance are those of the ratio of the sums."""
    value = parts.sum() / wholes.sum()
    return value + (parts - value * wholes) / wholes.mean()


def _of_ratio(
    measure: Measure, keys: list[str], saved: Records, now: Records
) -> tuple[str, str, str, comparison.Difference]:
    """The last four fields of an entry."""
    old, new = (
        {
            line: (part, wholes[line])
            for wholes in [_by_line(records, keys, measure.whole)]
            for line, part in _by_line(records, keys, measure.name).items()
        }
        for records in (saved, now)
    )

    def sums(values: dict[object, tuple[float, float]], lines: Iterable[object]) -> Floats:
        return np.array([values[line] for line in lines]).reshape(-1, 2).T

    common = [line for line in new if line in old]
    before, after, current = sums(old, common or old), sums(new, common), sums(new, new)
    figure, difference = ratio(*before).split()[0], comparison.Difference()
    if before[1].any() and after[1].any():
        paired = (_linearised(*each) for each in (before, after))
        difference = comparison.between_draws(measure, *paired)
    paired_runs = f" ({len(common)} paired)" * (0 < len(common) < len(new))
    runs = f"{len(new)}{paired_runs}, of {current[1].sum():.0f}"
    return runs, f"({figure})" if old and not common else figure, ratio(*current), difference


def _entries(
    section: Section, name: str, rows: list[Row], saved: Records, now: Records, details: bool
) -> Iterator[Entry]:
    """One for each measure of the rows, which are pooled."""
    keys, of_files = [section.key(each) for each in rows], bool(rows[0].files)
    compare = comparison.between_files if of_files else comparison.between_draws
    measures = {measure.name: measure for each in rows for measure in each.measures}
    for measure in (*measures.values(), *NO_RESULT):
        if measure.detail and not details:
            continue
        if measure.among:
            yield Entry(
                section.name, name, f"{measure.name}, %", *_of_ratio(measure, keys, saved, now)
            )
            continue
        old, new = _by_line(saved, keys, measure.name), _by_line(now, keys, measure.name)
        pairs = np.array([(old[line], new[line]) for line in new if line in old]).reshape(-1, 2)
        values = np.array(list(new.values()))
        if measure in NO_RESULT and not (values.any() or pairs.any()):
            continue
        before = _figure(measure, pairs[:, 0], of_files)
        if old and not len(pairs):
            before = f"({_figure(measure, np.array(list(old.values())), of_files)})"
        in_percent = measure.unit == "share" or (measure.unit == "yes/no" and not of_files)
        yield Entry(
            section.name,
            name,
            measure.name + ", %" * in_percent,
            f"{len(new)}" + f" ({len(pairs)} paired)" * (0 < len(pairs) < len(new)),
            before,
            _figure(measure, values, of_files, interval=True),
            compare(measure, *pairs.T) if len(pairs) else comparison.Difference(),
        )


def entries(sections: list[Section], saved: Records, now: Records, details: bool) -> list[Entry]:
    listed: list[Entry] = []
    for section in sections:
        for each in section.rows:
            listed += _entries(section, each.name, [each], saved, now, details)
        listed += _entries(section, POOLED, section.rows, saved, now, details)
    return listed


def print_table(listed: list[Entry], brief: bool) -> None:
    header("Section", "Row", "Measure", "Runs", "Saved", "Now (95% interval)", "Difference")
    for each in listed:
        if not brief or each.row == POOLED or each.difference.mark:
            names = (each.section, each.row, each.measure)
            row(*names, each.runs, each.saved, each.now, each.difference.mark)
    tested = [each.difference for each in listed if each.difference.risk]
    print(
        f"\nMarks on drawn lines: {sum(bool(each.mark) for each in tested)}, where chance alone "
        f"would give about {sum(each.risk for each in tested):.1f}. Each is a paired test at "
        f"{comparison.LEVEL}, uncorrected: McNemar's exact test, or the t-test for means.\n"
        "On given files a mark is any changed case or count, a point of the share explained, or a "
        f"time that differs by a factor of {comparison.TIME_RATIO}. Pooled times are geometric.\n"
        "The saved figure is that of the runs in common; one in brackets is of other lines, and is "
        "not tested. A run that is refused or raises an error counts as naming nothing.\n"
        'Where the runs are "of" a number, the share is pooled over that many effects or leads.'
    )
