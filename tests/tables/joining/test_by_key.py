import numpy as np
import polars as pl
import pytest

from linecause.tables import Layout, TableError, read_file, read_more, read_quality
from tests.tables.joining import plant as p
from tests.tables.joining.plant import (
    GLOSS,
    HEAT,
    IDS,
    SPEED,
    N,
    columns,
    frame,
    hows,
    read,
    serious,
)


def stations():
    return {"lab": p.lab(), "mixer": p.mixer(), "oven": p.oven().sample(N, shuffle=True, seed=1)}


def lab_rows(names=("batch", "test", "result", "unit")):
    rows = [
        (batch, test, value, unit)
        for batch, gloss in zip(IDS, GLOSS, strict=True)
        for test, value, unit in (("gloss", gloss, "GU"), ("water", gloss / 40, "%"))
    ]
    return pl.DataFrame(rows, schema=list(names), orient="row")


def assert_is_the_plant(table, heat="heat_set"):
    assert list(table.products.ids) == IDS
    np.testing.assert_allclose(table.products.quality.values, GLOSS)
    np.testing.assert_allclose(columns(table)[heat], HEAT)
    assert not serious(table)


def test_stations_are_joined_on_their_id_whatever_the_order_of_their_rows():
    table = read(stations())
    assert_is_the_plant(table)
    assert hows(table) == {"mixer": "products", "lab": "id", "oven": "id"}
    assert table.layout.at_stage == {"mixer": ["speed", "feed"], "oven": ["heat_set", "draft"]}
    assert not table.products.ordered


def test_stages_are_ordered_by_their_times_and_a_shared_header_names_its_table():
    first = frame(batch=IDS, at=p.stamps(p.START), temp=HEAT, load=p.FEED)
    second = frame(batch=IDS, at=p.stamps(p.START + 20 * p.MINUTE), temp=SPEED, load=p.DRAFT)
    table = read({"anneal": second, "lab": p.lab(), "roll": first})
    assert_is_the_plant(table, "roll | temp")
    assert table.products.stages == ("roll", "anneal") and table.products.ordered


def test_a_column_that_two_tables_repeat_is_kept_once_under_its_header():
    grade = ["A", "B", "C"] * (N // 3)
    table = read({"mixer": p.mixer(grade=grade), "oven": p.oven(grade=grade), "lab": p.lab()})
    assert list(columns(table)["grade"]) == grade


def test_other_names_languages_and_separators():
    german = p.oven().rename({"batch": "Los-Nr", "heat_set": "Ofen"})
    german = german.write_csv(separator=";", decimal_comma=True).encode()
    numbered = (
        p.lab().rename({"batch": "muestra"}).with_columns(pl.col("muestra").str.to_lowercase())
    )
    assert_is_the_plant(read({"a": p.mixer(), "b": german, "c": numbered}), "Ofen")


def test_row_numbers_of_a_database_are_not_taken_for_the_key():
    tables = {name: table.head(N).with_row_index("id", 1) for name, table in stations().items()}
    assert_is_the_plant(read(tables))


def test_two_columns_make_the_key_where_numbers_start_again_in_each_lot():
    key = {"lot": [f"L{i // 10}" for i in range(N)], "wafer": [i % 10 + 1 for i in range(N)]}
    etch = frame(**key, heat_set=HEAT).reverse()
    table = read({"coat": frame(**key, speed=SPEED, gloss=GLOSS), "etch": etch})
    np.testing.assert_allclose(columns(table)["heat_set"], HEAT)
    assert table.products.ids[11] == "L1/2" and not serious(table)


def test_months_are_stacked_by_header():
    whole = p.oven(gloss=GLOSS)
    table = read({"may": whole[:50], "june": whole[50:].select(whole.columns[::-1])})
    assert_is_the_plant(table)
    assert "table" not in columns(table)
    assert sorted(hows(table).values()) == ["products", "stack"]


def test_a_file_for_each_product_is_joined_by_its_name():
    traces = {
        IDS[k]: frame(flow=HEAT[k] + np.arange(-2, 3), load=p.FEED[k : k + 5]) for k in range(9)
    }
    table = read({"lab": p.lab()[:9], **traces})
    np.testing.assert_allclose(columns(table)["flow"], HEAT[:9])


def test_a_strong_cause_is_not_held_back_for_standing_beside_quality():
    assert_is_the_plant(read({"a": p.mixer(gloss=GLOSS), "b": p.oven()}))


def test_stations_that_each_repeat_the_quality_are_joined_and_not_stacked():
    first, second = (frame(batch=IDS, temp=values, gloss=GLOSS) for values in (HEAT, SPEED))
    assert_is_the_plant(read({"a": first, "b": second}), "a | temp")


def test_another_version_of_the_same_products_is_left_out_aloud():
    made = p.oven(time=p.stamps(p.START), gloss=GLOSS)
    table = read({"draft": made[:60].with_columns(gloss=pl.col("gloss") + 1), "final": made})
    np.testing.assert_allclose(table.products.quality.values, GLOSS)
    assert "'draft'" in serious(table)["table_left_out"]


def test_stacked_stations_are_joined_too():
    tables = stations() | {"oven": p.oven()[:70], "oven 2": p.oven()[70:]}
    assert_is_the_plant(read(tables))


def test_a_sheet_for_each_machine_keeps_its_name_and_its_own_numbering():
    part = frame(part=list(range(1, 61)) * 2, heat_set=HEAT, gloss=GLOSS)
    table = read({"left": part[:60], "right": part[60:]})
    assert table.products.ids[60] == "right/1"
    assert list(columns(table)["table"][59:61]) == ["left", "right"]


def test_children_get_their_ancestors_readings_and_the_highest_is_the_lot():
    coils = frame(coil=IDS, slab=[f"S{i // 2}" for i in range(N)], speed=SPEED, gloss=GLOSS)
    slabs = frame(
        slab=[f"S{i}" for i in range(60)], melt=[f"M{i // 3}" for i in range(60)], w=p.FEED[:60]
    )
    melts = frame(melt=[f"M{i}" for i in range(20)], carbon=p.DRAFT[:20])
    table = read({"coils": coils, "melts": melts, "slabs": slabs})
    np.testing.assert_allclose(columns(table)["carbon"], np.repeat(p.DRAFT[:20], 6))
    assert list(table.products.group[5:7]) == ["M0", "M1"] and len(table.products.ids) == N
    assert table.products.stages == ("melts", "slabs", "coils")


def test_a_small_list_of_recipes_is_no_lot():
    recipes = frame(recipe=["A", "B", "C"], solids=[1.5, 2.5, 4.5])
    table = read({"made": p.oven(recipe=["A", "B", "C"] * 40, gloss=GLOSS), "recipes": recipes})
    assert table.products.group is None and {"recipe", "solids"} <= columns(table).keys()


@pytest.mark.parametrize(
    "names", [("batch", "test", "result", "unit"), ("Los", "Prüfung", "Ist", "E")]
)
def test_a_lab_table_gives_a_column_for_each_test(names):
    apart = read_file(
        p.oven().write_csv().encode(),
        Layout(quality="gloss"),
        quality_source=lab_rows(names).write_csv().encode(),
    )
    for table in (read({"made": p.oven(), "x": lab_rows(names)}), apart):
        assert_is_the_plant(table)
        np.testing.assert_allclose(table.products.outcomes["water"], GLOSS / 40)
        assert "water" not in columns(table)


def test_different_tests_are_never_averaged():
    with pytest.raises(TableError, match="different tests") as refused:
        read({"made": p.oven(), "x": lab_rows()}, quality="result")
    assert refused.value.choices == ["gloss", "water"]


def test_repeated_measurements_make_one_quality():
    twice = pl.concat([frame(batch=IDS, gloss=GLOSS + step) for step in (-1, 1)])
    assert_is_the_plant(read({"oven": p.oven(), "checks": twice}))


def test_a_trace_at_a_station_is_reduced_and_multiplies_nothing():
    trace = pl.concat([frame(batch=IDS, heat_set=HEAT + step) for step in (-2, 0, 2)])
    assert_is_the_plant(read({"mixer": p.mixer(), "oven": trace, "lab": p.lab()}))


def test_a_product_that_one_station_missed_is_kept():
    table = read(stations() | {"mixer": p.mixer()[1:], "oven": p.oven()[:-1]})
    assert list(table.products.ids) == IDS and not serious(table)
    assert np.isnan(columns(table)["speed"][0]) and np.isnan(columns(table)["heat_set"][-1])


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"oven": p.oven()[:80]}, "products_not_in_table"),
        ({"oven": pl.concat([p.oven(), p.oven()[:5].with_columns(draft=9.5)])}, "repeated_ids"),
        ({"oven": p.oven().with_columns(batch="X" + pl.col("batch"))}, "table_left_out"),
        ({"oven": b"\x00\x01\x02 not a table \x00" * 20}, "table_left_out"),
    ],
)
def test_what_is_lost_or_multiplied_is_a_serious_warning_that_names_the_table(change, code):
    table = read(stations() | change)
    assert "'oven'" in serious(table)[code] and len(table.products.ids) == N
    assert [report.join.table for report in table.joins if report.serious] == ["oven"]


def test_results_without_readings_are_counted():
    table = read({"mixer": p.mixer()[:90], "lab": p.lab()})
    assert "30 products of table 'lab'" in serious(table)["unknown_products"]
    assert (table.joins[1].rows, table.joins[1].matched) == (N, 90)


def test_a_join_can_be_corrected_and_a_table_left_out_on_purpose():
    odd = frame(a=p.FEED, b=p.DRAFT, c=[str(i) for i in range(N)], heat_set=HEAT)
    tables = {"mixer": p.mixer(n=range(N), gloss=GLOSS), "odd": odd, "junk": frame(z=SPEED, y=HEAT)}
    joins = [{"table": "odd", "key": "c", "to_key": "n"}, {"table": "junk", "how": "ignore"}]
    table = read(tables, joins=joins)
    np.testing.assert_allclose(columns(table)["heat_set"], HEAT)
    assert not serious(table) and hows(table)["junk"] == "ignore"
    with pytest.raises(TableError, match="no table 'od'"):
        read(tables, joins=[{"table": "od", "key": "c"}])


def test_an_error_names_the_table_and_row_that_the_value_came_from():
    typed = [*map(str, HEAT[:-1]), "2l0.4"]
    with pytest.raises(TableError, match="Row 2, column 'heat_set' of table 'oven'"):
        read(stations() | {"oven": frame(batch=IDS, heat_set=typed).reverse()})


def test_the_layout_reads_the_same_tables_again_and_later_ones_under_other_names():
    tables = {"mixer": p.mixer(temp=p.FEED), "oven": p.oven(temp=p.DRAFT), "x": lab_rows()}
    first = read(tables)
    again = read_file(p.files(tables), first.layout)
    assert again.layout == first.layout
    later = read_more(p.files({f"june {n}": t for n, t in tables.items()}), first.form())
    for table in (again, later):
        assert_is_the_plant(table)
        np.testing.assert_allclose(columns(table)["oven | temp"], p.DRAFT)
    alone = read_more(tables["oven"].write_csv().encode(), first.form())
    np.testing.assert_allclose(columns(alone)["oven | temp"], p.DRAFT)
    late = read_quality(lab_rows().write_csv().encode(), first.form())
    np.testing.assert_allclose(late.quality.values, GLOSS)
