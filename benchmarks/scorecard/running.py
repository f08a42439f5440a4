"""Runs the rows in one pool of single-threaded workers."""

import math
import os
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from benchmarks.scorecard.records import DIGITS, Record
from benchmarks.scorecard.rows import Measure, Row, Section
from benchmarks.scorecard.sections import Methods, find_row
from linecause import InputError

THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS")
# Every row has these besides its own. They are set for a run that has no result.
REFUSED = Measure("refused", lambda *_: False, "lower")
RAISED = Measure("raised an error", lambda *_: False, "lower")
NO_RESULT = (REFUSED, RAISED)


@dataclass(frozen=True)
class Outcome:
    values: dict[str, float]
    failure: str
    """What went wrong, or nothing."""
    seconds: float
    """Of processor time."""


def _is_failure(measure: Measure, value: float) -> bool:
    wrong = {"higher": 0, "lower": 1, None: None}[measure.better]
    return measure.unit == "yes/no" and not measure.detail and value == wrong


def _wholes(row: Row, line: Any, result: Any) -> dict[str, float]:
    return {each.whole: float(each.among(line, result)) for each in row.measures if each.among}


def run_once(row: Row, seed: int, run: int) -> Outcome:
    started, line, measures = time.process_time(), None, row.measures + NO_RESULT
    try:
        line = row.build(seed, run)
        result = row.fit(line)
        values = {each.name: round(float(each.of(line, result)), DIGITS) for each in measures}
        values |= _wholes(row, line, result)
        missed = [
            f"{each.name}: {'yes' if values[each.name] else 'no'}"
            for each in measures
            if _is_failure(each, values[each.name])
        ]
        verdicts = [] if row.files else missed
        failure = "; ".join([*verdicts, row.explain(line, result)]) if missed else ""
    except Exception as error:
        values = {each.name: 0.0 if each.unit == "yes/no" else math.nan for each in measures}
        values |= {name: 0.0 for each in measures if each.among for name in (each.name, each.whole)}
        values |= {} if line is None else _wholes(row, line, None)
        if isinstance(error, InputError):
            values[REFUSED.name], failure = 1.0, f"refused: {str(error)[-240:]}"
        else:
            place = traceback.extract_tb(error.__traceback__)[-1]
            failure = f"raised {error!r} at {Path(place.filename).name}:{place.lineno}"
            values[RAISED.name] = 1.0
    if failure and (description := getattr(line, "description", "")):
        failure += f" [{description}]"
    return Outcome(values, failure, time.process_time() - started)


def _run_by_key(methods: Methods, key: str, seed: int, run: int) -> Outcome:
    """Workers look the row up for themselves, so that it need not be picklable."""
    return run_once(find_row(key, methods), seed, run)


def run_all(
    sections: list[Section], methods: Methods, seed: int, scale: float, workers: int | None
) -> dict[str, list[Outcome]]:
    """By row. How long each section's runs took goes to standard error."""
    os.environ.update(dict.fromkeys(THREADS, "1"))
    outcomes: dict[str, list[Outcome]] = {}
    # Given files take longest, so they start first. What must run alone comes last.
    ordered = sorted(sections, key=lambda each: (each.alone, not each.rows[0].files))
    tasks = {
        each.name: [(each.key(row), run) for row in each.rows for run in range(row.runs_at(scale))]
        for each in ordered
    }
    pool = ProcessPoolExecutor(workers, get_context("spawn"))
    try:
        started = {
            (key, run): pool.submit(_run_by_key, methods, key, seed, run)
            for section in ordered
            if not section.alone
            for key, run in tasks[section.name]
        }
        for section in ordered:
            seconds, runs = 0.0, tasks[section.name]
            for key, run in runs:
                future = started.get((key, run)) or pool.submit(
                    _run_by_key, methods, key, seed, run
                )
                outcomes.setdefault(key, []).append(future.result())
                seconds += future.result().seconds
            print(f"{section.name}: {len(runs)} runs, {seconds:.1f} core seconds", file=sys.stderr)
    finally:
        pool.shutdown(cancel_futures=True)
    return outcomes


def record_of(row: Row, seed: int, outcomes: list[Outcome]) -> Record:
    values = {name: [each.values[name] for each in outcomes] for name in outcomes[0].values}
    return Record(seed, values, row.files[: len(outcomes)])
