"""The shape of a trace: its features, which files get them, and the finding's chart."""

import json

import numpy as np
import polars as pl
import pytest

import linecause
from benchmarks.scorecard.floor_traces import traced_line
from linecause.engine.schema.traces import FEATURES
from linecause.tables import Layout, read_file, read_more
from linecause.tables.basis.known import Known
from linecause.tables.basis.limits import Limits
from linecause.tables.values.trace_shapes import shape_features

LAYOUT = Layout(quality="defect")
FLOW = [f"flow {feature}" for feature in FEATURES]


def line(n=30, fault="dip"):
    return traced_line(np.random.default_rng(1), fault, n).frame


def csv(frame):
    return frame.write_csv(datetime_format="%Y-%m-%d %H:%M:%S").encode()


def by_hand(trace):
    deviations = np.array(trace) - np.mean(trace)
    top = np.maximum(deviations - deviations.max() / 2, 0)
    when = 100 * np.average(np.arange(len(trace)) + 0.5, weights=top) / len(trace)
    levels = np.repeat(deviations, 10).reshape(10, -1).mean(axis=1)
    return [deviations.max(), when, np.abs(np.diff(trace, 2)).mean(), *levels]


def assert_flow(table, frame, prefix=""):
    traces = dict(frame.sort("time").group_by("part").agg("flow").iter_rows())
    found = np.column_stack([table.products.column(prefix + name).values for name in FLOW])
    assert np.allclose(found, [by_hand(traces[part]) for part in table.products.ids], atol=1e-6)


def names(table):
    return [column.name for column in table.products.recorded()]


def known_of(table):
    return Known.of(table.products, table.layout, table.details)


def counted(frame, name, start=0):
    count = pl.int_range(start, pl.len() + start).over("part")
    return frame.select("part", count.alias(name), pl.exclude("part", "time"))


def test_short_flat_and_wild_traces_leave_the_others_exact():
    traces = [[1e30, 0, 2, 5], [1, 2], [0.1] * 9, [1, 4, np.nan, 2, 8, 3]]
    slots = np.repeat(np.arange(4), list(map(len, traces)))
    found = shape_features(np.concatenate(traces), slots, 5, None)
    assert np.isnan(found[[1, 4]]).all()
    assert np.isnan(found[2, 1]) and not np.delete(found[2], 1).any()
    assert np.allclose(found[3], by_hand([1, 4, 2, 8, 3]))


@pytest.mark.parametrize("shape", ["plain", "newest first", "stages", "tags"])
def test_features_stand_beside_the_mean_in_first_and_later_files(shape):
    def written(frame):
        if shape == "stages":
            other = frame.with_columns(pl.col("time") + pl.duration(seconds=60), -pl.col("flow"))
            parts = {"fill": frame, "hold": other}
            frame = pl.concat(f.with_columns(stage=pl.lit(s)) for s, f in parts.items())
        if shape == "tags":
            frame = frame.unpivot(index=["part", "time", "defect"], variable_name="tag")
        return csv(frame.reverse() if shape == "newest first" else frame)

    frame, prefix = line(), "fill | " * (shape == "stages")
    table = read_file(written(frame), LAYOUT)
    assert_flow(table, frame, prefix)
    assert f"{prefix}flow" in names(table)
    assert not set(FLOW) & set(table.products.variables)
    assert names(read_file(written(frame), table.layout)) == names(table)
    short = frame.head(5)
    assert_flow(read_more(written(short), known_of(table)), short, prefix)


def test_json_rows_follow_the_layout():
    known, later = known_of(read_file(csv(line()), LAYOUT)), line(2)
    rows = later.with_columns(pl.col("time").cast(pl.String)).to_dicts()
    assert_flow(read_more(json.dumps(rows).encode(), known), later)


@pytest.mark.parametrize("how", ["historian", "station"])
def test_joined_traces_get_features_too(how):
    def tables(frame):
        parts = frame.group_by("part", maintain_order=True).agg(
            start=pl.col("time").min(), end=pl.col("time").max(), defect=pl.col("defect").first()
        )
        if how == "station":
            parts, traces = parts.drop("start", "end"), frame.drop("defect").reverse()
        else:
            traces = frame.drop("part", "defect")
        return {"parts.csv": csv(parts), "press.csv": csv(traces)}

    table = read_file(tables(line()), LAYOUT)
    assert_flow(table, line())
    assert_flow(read_more(tables(line(3)), known_of(table)), line(3))


@pytest.mark.parametrize("keys", [{"summaries": ["mean"]}, {"trace_shapes": False}])
def test_a_layout_can_keep_the_mean_alone(keys):
    table = read_file(csv(line()), LAYOUT.but(**keys))
    assert names(table) == ["pressure", "flow", "torque"]
    assert names(read_file(csv(line()), table.layout)) == names(table)
    assert names(read_more(csv(line(3)), known_of(table))) == names(table)


def test_few_rows_results_and_covariates_get_no_features():
    few = read_file(csv(line().group_by("part").head(5)), LAYOUT)
    assert names(few) == ["pressure", "flow", "torque"]
    apart = LAYOUT.but(outcomes=["torque"], ignore=["pressure"])
    assert names(read_file(csv(line()), apart)) == ["flow", *FLOW]


def test_a_file_with_no_room_for_all_features_is_read_with_a_note():
    table = read_file(csv(line()), LAYOUT, limits=Limits(max_cells=20))
    assert len(names(table)) == 3 + len(FEATURES)
    (note,) = (each for each in table.warnings if each.code == "trace_shapes_left_out")
    assert "'flow', 'torque'" in note.message


@pytest.mark.parametrize(("name", "start"), [("t", 0), ("sample", 1), ("step no", 1), ("n", 0)])
def test_a_sample_counter_makes_a_trace(name, start):
    frame = counted(line(), name, start).sample(fraction=1, shuffle=True, seed=0)
    table = read_file(csv(frame), LAYOUT)
    assert table.products.stages == ()
    assert_flow(table, line())
    assert_flow(read_more(csv(counted(line(1), name, start)), known_of(table)), line(1))


@pytest.mark.parametrize(("name", "count"), [("stand", 30), ("step", 7), ("step", 15)])
def test_numbered_stages_stay_stages(name, count):
    frame = counted(line(), name, 1).filter(pl.col(name) <= count)
    assert len(read_file(csv(frame), LAYOUT).products.stages) == count


def test_steps_with_a_tool_each_stay_stages():
    frame = counted(line(), "step").filter(pl.col("step") < 30)
    frame = frame.with_columns(tool=np.random.default_rng(0).choice(["A", "B", "C"], len(frame)))
    assert len(read_file(csv(frame), LAYOUT).products.stages) == 30


def test_a_dip_is_named_and_drawn_where_it_is(tmp_path):
    planted = traced_line(np.random.default_rng(1), "dip")
    result = linecause.analyze(planted.frame, layout=planted.layout)
    finding, batch = result.findings[0], result.findings[0].golden_batch
    assert finding.columns[0] in planted.columns
    assert "In bad products flow runs low" in finding.description
    k = int(batch.part[0] // 10)
    traces = planted.frame.group_by("part").agg("flow", pl.col("defect").first())
    levels = np.array([np.repeat(t, 10).reshape(10, -1).mean(axis=1) for t in traces["flow"]])
    bad = traces["defect"].to_numpy() == 1
    assert np.allclose(batch.readings.median, np.median(levels[~bad], axis=0))
    assert batch.shape.bad_median[k] < batch.shape.low[k] < 0
    assert (len(batch.readings.bad), batch.n_bad) == (15, bad.sum())
    result.write_report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count('class="bad-curve"') >= 15


@pytest.mark.parametrize(("fault", "seed"), [("late", 500), ("mean", 0)])
def test_levels_stand_in_neither_for_a_late_peak_nor_for_the_mean(fault, seed):
    planted = traced_line(np.random.default_rng(seed), fault)
    result = linecause.analyze(planted.frame, layout=planted.layout)
    assert [set(finding.columns) for finding in result.findings] == [planted.columns]
