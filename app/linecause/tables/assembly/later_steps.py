"""Puts the steps of an event among a product's others, as if all had come in one file."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from linecause.engine.schema.products import cell_name
from linecause.tables.assembly.visits import VARIABLES, timed_columns, visit_times
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.history import History, Visit
from linecause.tables.basis.known import Known

Values = Mapping[str, float | str]


class Steps(NamedTuple):
    """Some of one product's visits, and the candidates that have a value, by name."""

    visits: Sequence[Visit]
    values: Values


def merge_steps(known: Known, stored: Steps, sent: Steps) -> Steps:
    """A visit sent again is the same visit. Another start at the same stage is rework."""
    stored, sent = _spelled_out(known, stored), _spelled_out(known, sent)
    by_start = {(visit.stage, visit.start): visit for visit in stored.visits}
    for visit in sent.visits:
        old = by_start.get((visit.stage, visit.start), visit)
        by_start[visit.stage, visit.start] = visit._replace(
            end=old.end if visit.end is None else visit.end,
            readings=(old.readings or {}) | (visit.readings or {}),
        )
    rank = {stage: k for k, stage in enumerate(known.stages)}
    visits = sorted(
        by_start.values(), key=lambda v: (v.start, v.end or v.start, rank.get(v.stage, -1))
    )
    values = {**stored.values, **sent.values}
    stages = [visit.stage for visit in visits]
    reworked = {stage for stage in stages if stages.count(stage) > 1}
    for stage in reworked & {visit.stage for visit in sent.visits}:
        values |= _after_rework(known, stage, visits, stored, sent)

    before, own, after = (_times(known, each) for each in (stored.visits, sent.visits, visits))
    for name in (column.name for column in timed_columns(known)):
        # A time that does not follow from the visits beside it was recorded as such, and stands.
        if name in sent.values and sent.values[name] != own.get(name):
            continue
        values.pop(name, None)
        if name in stored.values and stored.values[name] != before.get(name):
            values[name] = stored.values[name]
        elif name in after:
            values[name] = after[name]
    return Steps([v if v.stage in reworked else v._replace(readings=None) for v in visits], values)


def _spelled_out(known: Known, steps: Steps) -> Steps:
    """Each visit with its readings, under the dataset's names for stages and variables."""
    stages = {vocab.bare(stage): stage for stage in known.stages}
    visits = []
    for visit in steps.visits:
        stage = visit.stage
        stage = stage if stage in known.stages else stages.get(vocab.bare(stage), stage)
        if visit.readings is None:
            found = [(c, steps.values.get(c.name)) for c in known.columns if c.stage == stage]
            readings = {c.variable: value for c, value in found if isinstance(value, float)}
        else:
            columns = {v: known.find(cell_name(v, stage), v, stage) for v in visit.readings}
            readings = {c.variable: visit.readings[v] for v, c in columns.items() if c}
        own = {v: value for v, value in readings.items() if v and v not in VARIABLES}
        visits.append(visit._replace(stage=stage, readings=own))
    return Steps(visits, steps.values)


def _after_rework(
    known: Known, stage: str, visits: Sequence[Visit], stored: Steps, sent: Steps
) -> Values:
    """Of what was sent for the stage: a reading is the visits' mean, a category the last one's."""

    def last(steps: Steps) -> float:
        return max((v.start for v in steps.visits if v.stage == stage), default=-np.inf)

    readings = [visit.readings or {} for visit in visits if visit.stage == stage]
    values: dict[str, float | str] = {}
    for column in known.columns:
        name, variable = column.name, column.variable or ""
        if column.stage != stage or name not in sent.values:
            continue
        if read := [each[variable] for each in readings if variable in each]:
            # Added in a file's order, so that sending an uploaded step again moves no last digit.
            values[name] = (
                read[0] if len(set(read)) == 1 else float(np.cumsum(read)[-1] / len(read))
            )
        elif column.kind == "category" and name in stored.values and last(stored) > last(sent):
            values[name] = stored.values[name]
    return values


def _times(known: Known, visits: Sequence[Visit]) -> dict[str, float]:
    """The waits, durations or intervals that follow from one product's visits, by column."""
    if not visits:
        return {}
    stages = list(dict.fromkeys(visit.stage for visit in visits))
    history = History(
        stages,
        np.zeros(len(visits), np.int64),
        np.array([stages.index(visit.stage) for visit in visits]),
        np.array([visit.start for visit in visits], float),
        np.array([visit.end for visit in visits], float),
        {},
    )
    totals = visit_times(history, 1, has_ends=known.layout.time_out is not None)
    found = {
        c.name: float(totals[c.variable][0, stages.index(c.stage)])
        for c in timed_columns(known)
        if c.variable in totals and c.stage in stages
    }
    return {name: value for name, value in found.items() if not np.isnan(value)}
