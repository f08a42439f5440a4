"""Every recorded column may be a cause, at the stage where the file or the user puts it."""

import numpy as np
import pytest

from linecause.tables import preview, read_more
from tests.tables import exports as e
from tests.tables.exports import beside, read, refusal, said, table_of

N = 200


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def noise(rng, *names):
    return {name: rng.normal(size=N).round(3) for name in names}


@pytest.mark.parametrize(
    "names",
    [
        ("Die temperature", "Oil temperature", "Ram speed", "Charge weight [g]"),
        ("V7", "V12", "V314", "V315"),
        ("probe_1", "probe_2", "probe_3"),
        ("min_gap", "max_gap", "min_load", "max_load"),
        ("Gap (left)", "Gap (right)", "heat"),
        ("sensor", "value", "dose"),
    ],
)
def test_a_flat_table_has_no_stages_and_keeps_its_names(names, rng):
    columns = noise(rng, *names)
    products = read(table_of(columns | noise(rng, "bow")), quality="bow").products
    assert (products.x.shape, products.stages, products.covariates) == ((N, 0, 0), (), {})
    np.testing.assert_equal(beside(products), columns)
    assert len({column.variable for column in products.columns}) == len(names)


@pytest.mark.parametrize("long", [False, True])
def test_stations_with_their_own_sensors_take_no_room_for_a_grid(long, rng):
    cells = [(f"OP{10 * (k // 3 + 1)}", f"probe {k}") for k in range(12)]
    values, quality = rng.normal(size=(N, 12)).round(3), rng.normal(size=N)
    rows = table_of({f"{s}.{v}": values[:, k] for k, (s, v) in enumerate(cells)} | {"y": quality})
    if long:
        rows = [
            {"part": f"P{i}", "station": s, "tag": v, "value": values[i, k], "y": quality[i]}
            for i in range(N)
            for k, (s, v) in enumerate(cells)
        ]
    table = read(rows, quality="y")
    assert table.products.x.shape == (N, 0, 4)
    assert [(c.stage, c.variable) for c in table.products.columns] == cells
    np.testing.assert_array_equal(np.transpose(list(beside(table.products).values())), values)
    assert (table.missing_readings, table.products.ordered) == (0, True)
    assert preview(table).describe() == "200 products, 12 readings at 4 stages"


def test_a_grid_keeps_its_headers_and_the_readings_beside_it(rng):
    cells = noise(rng, "Z1.heat [K]", "Z2.heat [K]", "Z1.draught", "Z2.draught")
    table = read(table_of(cells | noise(rng, "Torque [Nm]", "quality")))
    assert {column.name for column in table.products.recorded()} == {*cells, "Torque [Nm]"}
    [torque] = table.products.columns
    assert (torque.variable, torque.stage, torque.unit) == ("Torque", None, "Nm")


def test_the_user_puts_any_column_at_any_stage(rng):
    rows = table_of(noise(rng, "whisk", "zone a", "zone b", "humidity", "quality"))
    products = read(rows, at_stage={"Mix": ["WHISK"], "Bake": ["zone *"]}).products
    stages = {column.name: column.stage for column in products.recorded()}
    assert stages == {"whisk": "Mix", "zone a": "Bake", "zone b": "Bake", "humidity": None}
    assert (products.stages, products.ordered) == (("Mix", "Bake"), True)
    assert refusal(rows, at_stage={"Mix": ["whisp"]}).code == "missing_column"


@pytest.mark.parametrize(
    ("stages", "ordered"),
    [
        (("F2", "F1", "F3"), True),
        (("wash", "coat", "bake"), True),
        (("bake", "coat", "wash"), False),
    ],
)
def test_stages_that_are_only_sorted_by_name_are_in_no_known_order(stages, ordered):
    assert read(e.wide(stages=stages)).products.ordered is ordered
    assert read(e.wide(stages=stages), stages=list(stages)).products.ordered


def test_text_and_codes_are_categories_also_in_a_grid(rng):
    codes = {
        "F1.tool": rng.choice(["north", "south"], N),
        "F2.tool": rng.choice(["3", "17"], N),
        "pack": rng.choice(["2MG", "8MG"], N),
        "die_code": rng.choice(["4", "19", "23"], N),
        "resin lot": rng.choice(["7001", "7002"], N),
    }
    products = read(table_of(noise(rng, "F1.gap", "F2.gap") | codes | noise(rng, "y"))).products
    np.testing.assert_equal(beside(products), codes)
    assert [column.stage for column in products.columns] == ["F1", "F2", None, None, None]


def test_a_station_column_does_not_make_a_flat_table_long(rng):
    columns = {"lot": np.arange(N) // 20, "station": rng.choice(list("ABC"), N)}
    table = read(table_of(columns | noise(rng, "gap", "quality")))
    assert (len(table.products.x), table.layout.group) == (N, "lot")
    assert list(beside(table.products)) == ["station", "gap"]


def test_a_long_file_needs_no_stages(rng):
    columns = noise(rng, "glue", "pace") | {"nozzle": rng.choice(["a", "b"], N)}
    rows = [
        {"part": f"P{i}", "tag": tag, "value": values[i]}
        for i in range(N)
        for tag, values in (columns | {"quality": np.sin(np.arange(N))}).items()
    ]
    np.testing.assert_equal(beside(read(rows).products), columns)


def test_a_star_stands_for_any_text_and_a_name_is_its_exception(rng):
    rows = table_of(noise(rng, "aux 1", "aux 2", "L*", "Lift", "lab a", "lab b", "quality"))
    products = read(rows, ignore=["AUX*", "L*"], candidates=["aux 2"], outcomes=["l*b *"]).products
    assert list(beside(products)) == ["aux 2", "Lift"]
    assert list(products.outcomes) == ["lab a", "lab b"]
    assert list(read(rows, covariates=["*x *"]).products.covariates) == ["aux 1", "aux 2"]
    assert "'z*'" in refusal(rows, ignore=["z*"]).message


def history(rng, n=60):
    steps = ["Strip", "Plate", "Anneal"]
    waits, stays = rng.integers(5, 90, (2, n, 3))
    tools = np.char.add([step[0] for step in steps], rng.choice(["1", "2"], (n, 3)))
    rows = []
    for i in range(n):
        clock, quality = np.datetime64("2026-05-01T00:00") + 600 * i, rng.normal()
        for k, step in enumerate(steps):
            entered = clock + waits[i, k]
            clock = entered + stays[i, k]
            about = {"lot": f"L{i}", "step": step, "tool": tools[i, k], "event id": 3 * i + k}
            rows.append(about | {"end": str(clock), "begin": str(entered), "yield": quality})
    return rows, tools, waits, stays


def test_a_lot_history_yields_tool_wait_and_duration(rng):
    rows, tools, waits, stays = history(rng)
    table = read(rows[::-1][:3] + rows[:-3])
    products = table.products.take(np.roll(np.arange(60), -1))
    assert (products.stages, products.ordered) == (("Strip", "Plate", "Anneal"), True)
    np.testing.assert_array_equal(products.column("Plate | tool").values, tools[:, 1])
    np.testing.assert_array_equal(products.column("Anneal | wait").values, waits[:, 2])
    np.testing.assert_array_equal(products.column("Strip | duration").values, stays[:, 0])
    assert len(products.recorded()) == 8
    assert products.time[0] == np.datetime64(rows[0]["begin"])
    assert "'event id'" in said(table)["column_ignored"]
    more = read_more(e.as_json(rows[3:6]), table.form())
    e.assert_same(more.products, products.take(np.array([1])))
    assert more.warnings == []


def test_rework_adds_up_and_the_last_tool_counts(rng):
    rows, _, waits, stays = history(rng)
    left = np.datetime64(rows[2]["end"])
    again = rows[1] | {"tool": "P9", "begin": str(left + 7), "end": str(left + 18), "event id": 999}
    products = read([*rows, again]).products
    found = [products.column(f"Plate | {name}").values[0] for name in ("tool", "wait", "duration")]
    assert found == ["P9", waits[0, 1] + 7, stays[0, 1] + 11]


def test_one_time_a_step_gives_the_interval(rng):
    rows, _, waits, stays = history(rng)
    found = read(e.without(rows, "end")).products.column("Plate | interval")
    np.testing.assert_array_equal(found.values, stays[:, 0] + waits[:, 1])


def test_arrays_may_be_appended_to_stations_with_their_own_sensors(rng):
    columns = noise(rng, "oven.heat", "oven.fan", "press.load", "press.pace", "quality")
    table = read(table_of(columns | {"shift": rng.choice(["Early", "Late"], N)}))
    x = np.where(table.coverage, 0.5, None).tolist()
    body = {"variables": table.variables, "stages": ["oven", "press"], "x": [x]}
    more = read_more(e.as_json(body | {"covariates": {"shift": ["late"]}}), table.form())
    assert [column.values[0] for column in more.products.columns] == [0.5] * 4 + ["Late"]
    assert more.warnings == []


def test_arrays_may_split_the_names_of_a_flat_table(rng):
    known = read(table_of(noise(rng, "probe_1", "probe_2", "quality"))).form()
    body = {"variables": ["probe"], "stages": ["2", "1"], "x": [[[0.2, 0.1]]]}
    found = beside(read_more(e.as_json(body), known).products)
    np.testing.assert_equal(found, {"probe_1": [0.1], "probe_2": [0.2]})
