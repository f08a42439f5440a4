import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter

import linecause
from linecause.tables import read_file, read_more
from tests.tables.joining import plant as p
from tests.tables.joining.plant import (
    GLOSS,
    HEAT,
    IDS,
    MINUTE,
    SPEED,
    START,
    N,
    columns,
    frame,
    hows,
    read,
    serious,
    stamps,
)


def wide(history):
    return history.pivot("tag", index="time", values="value")


def foreign(history):
    return history.rename({"time": "Zeitpunkt", "tag": "Messstelle", "value": "Ist"})


@pytest.mark.parametrize(
    "form", [lambda h: h, wide, foreign, lambda h: foreign(h.sort("tag", "time"))]
)
def test_each_tag_is_read_within_each_window(form):
    between = frame(time=stamps(START + 45 * MINUTE), tag=["heat_set"] * N, value=np.zeros(N))
    history = form(pl.concat([p.history(), between]).sort("time"))
    table = read({"batches": p.batches(gloss=GLOSS), "history": history})
    np.testing.assert_allclose(columns(table)["heat_set"], HEAT)
    np.testing.assert_allclose(columns(table)["speed"], SPEED)
    assert not serious(table) and list(table.products.ids) == IDS
    assert table.joins[1].rows - table.joins[1].matched == N


def test_windows_that_overlap_share_their_readings():
    rng = np.random.default_rng(0)
    times = np.sort(rng.choice(N * 60, 3000, replace=False))
    values = np.round(rng.normal(size=3000), 3)
    history = frame(time=stamps(START[0] + times * MINUTE), oven=values, fan=-values)
    made = frame(batch=IDS, a=stamps(START), b=stamps(START + 150 * MINUTE), gloss=GLOSS)
    expected = [values[(times >= 60 * i) & (times <= 60 * i + 150)].mean() for i in range(N)]
    np.testing.assert_allclose(columns(read({"made": made, "log": history}))["oven"], expected)


def test_a_window_for_each_stage_in_columns_or_in_rows():
    history = pl.concat(
        [p.history((1, 3, 5)), p.history((21, 23, 25)).with_columns(pl.col("value") * 2)]
    )
    edges = [stamps(START + minutes * MINUTE) for minutes in (0, 10, 20, 30)]
    names = ("mix start", "mix end", "bake start", "bake end")
    across = frame(batch=IDS, **dict(zip(names, edges, strict=True)))
    down = pl.concat(
        frame(batch=IDS, step=[step] * N, start=edges[k], end=edges[k + 1])
        for step, k in (("mix", 0), ("bake", 2))
    )
    for made in (across, down):
        products = read({"made": made, "history": history, "lab": p.lab()}).products
        assert products.stages == ("mix", "bake")
        found = products.x[:, products.variables.index("heat_set")]
        np.testing.assert_allclose(found, np.column_stack([HEAT, 2 * HEAT]))


def test_each_product_gets_the_readings_of_its_own_machine():
    other = p.history().with_columns(pl.col("value") + 50, press=pl.lit("P2"))
    history = pl.concat([p.history().with_columns(press=pl.lit("P1")), other]).sort("time")
    table = read({"made": p.batches(press=["P1", "P2"] * 60, gloss=GLOSS), "history": history})
    np.testing.assert_allclose(columns(table)["heat_set"], HEAT + [0, 50] * 60)
    apart = read({"made": p.batches(gloss=GLOSS), "history": history})
    np.testing.assert_allclose(columns(apart)["P2 | heat_set"], HEAT + 50)


def test_a_set_point_that_is_written_on_change_is_held():
    changes = frame(time=stamps(START[::30] - MINUTE), tag=["aim"] * 4, value=[1.5, 2.5, 1.5, 3.5])
    table = read({"made": p.batches(gloss=GLOSS), "history": pl.concat([p.history(), changes])})
    np.testing.assert_allclose(columns(table)["aim"], np.repeat([1.5, 2.5, 1.5, 3.5], 30))


def test_a_file_for_each_tag_is_not_stacked():
    tags = {tag: part.drop("tag") for (tag,), part in p.history().group_by("tag")}
    table = read({"made": p.batches(gloss=GLOSS), **tags})
    np.testing.assert_allclose(columns(table)["heat_set | value"], HEAT)


@pytest.mark.parametrize(
    ("history", "offset"),
    [(p.history(shift=-120), 2), (p.history().with_columns(pl.col("time") + "+02:00"), 2)],
)
def test_clocks_in_different_zones_are_a_serious_warning_until_corrected(history, offset):
    tables = {"made": p.batches(gloss=GLOSS), "history": history}
    assert "table 'history'" in serious(read(tables))["clocks_differ"]
    table = read(tables, joins=[{"table": "history", "clock_offset": offset}])
    np.testing.assert_allclose(columns(table)["heat_set"], HEAT)
    assert not serious(table)


def test_a_historian_of_another_period_is_left_out_aloud():
    table = read({"made": p.batches(gloss=GLOSS, feed=p.FEED), "old": p.history(shift=-90_000)})
    assert "'old'" in serious(table)["table_left_out"]


@pytest.mark.parametrize("jitter", [0, 20])
def test_samples_with_only_a_time_get_the_readings_before_them_and_the_delay_is_found(jitter):
    rng = np.random.default_rng(2)
    minutes = np.arange(0, 200 * 120, 5)
    tags = lfilter([1], [1, -0.93], rng.normal(size=(3, len(minutes)))).round(3)
    taken = np.arange(3, 200) * 120 + 5 * rng.integers(-jitter // 5, jitter // 5 + 1, 197)
    gloss = tags[1, (taken - 180) // 5] + rng.normal(0, 0.7, 197)
    history = frame(time=stamps(START[0] + minutes * MINUTE), a=tags[0], b=tags[1], c=tags[2])
    samples = frame(sampled=stamps(START[0] + taken * MINUTE), gloss=gloss.round(2))
    result = linecause.analyze({"history": history, "samples": samples}, quality="gloss")
    first = result.findings[0]
    assert (list(first.columns), result.data.n_products) == (["b"], 197)
    step = read({"history": history, "samples": samples}).joins[1].join.step
    assert abs(first.lag * step / 60 - 180) <= step / 60


def test_a_log_of_changes_holds_each_value_until_the_next():
    rows = [(0, "Lüfter", "on"), (0, "Störung", "False"), (0, "Tür", "off")]
    for k in range(20):
        rows += [(100 * k + 20, "Lüfter", "off"), (100 * k + 30, "Störung", "True")]
        rows += [(100 * k + 50, "Lüfter", "on"), (100 * k + 60, "Störung", "False")]
        rows += [(100 * k + 70, "Tür", "on" if k % 2 else "off")]
    log = pl.DataFrame(rows, schema=["Sekunden", "Name", "Zustand"], orient="row")
    table = read({"log": log}, quality="Störung")
    phase = table.products.time % 100
    np.testing.assert_array_equal(table.products.quality.values, (phase >= 30) & (phase < 60))
    np.testing.assert_array_equal(columns(table)["Lüfter"] == "off", (phase >= 20) & (phase < 50))
    assert hows(table) == {"log": "held"}
    later = read_more(log.write_csv().encode(), table.form())
    np.testing.assert_array_equal(later.products.quality.values, table.products.quality.values)


def test_a_measured_quality_among_the_tags_makes_a_product_of_each_sample():
    results = frame(time=stamps(START + 40 * MINUTE), tag=["gloss"] * N, value=GLOSS)
    table = read({"log": pl.concat([p.history(), results]).sort("time")})
    np.testing.assert_allclose(table.products.quality.values, GLOSS)
    np.testing.assert_allclose(columns(table)["heat_set"], HEAT)


def test_later_files_are_read_by_the_recorded_windows():
    tables = {"batches": p.batches(gloss=GLOSS), "history": p.history()}
    first = read(tables)
    assert read_file(p.files(tables), first.layout).layout == first.layout
    later = read_more(p.files({"b": tables["batches"][:3], "h": p.history()}), first.form())
    np.testing.assert_allclose(columns(later)["heat_set"], HEAT[:3])
