"""The factors of an experiment are candidates under any name, and its run order is time."""

from itertools import product

import numpy as np
import pytest

from tests.tables.exports import beside, read, said, table_of


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def factorial(replicates=1, **levels):
    """Sorted by its first factor."""
    runs = [run for run in product(*levels.values()) for _ in range(replicates)]
    return dict(zip(levels, map(np.array, zip(*runs, strict=True)), strict=True))


def with_response(columns, rng):
    n = len(next(iter(columns.values())))
    return table_of(columns | {"bow": rng.normal(40, 3, n).round(2)})


TWO = (-1, 1)
DESIGNS = {
    "time first": factorial(Time=(10, 20, 30), Temperature=(150, 175, 200)),
    "time in minutes": factorial(2, **{"Time [min]": (5, 15), "Stir": TWO}),
    "kinetics": {"Time": np.arange(0, 100, 5)},
    "batches": factorial(4, Batch="ABCDE"),
    "batch by process": factorial(Batch=range(1, 6), Process="ABCD"),
    "material by zone": factorial(Material="PQR", Zone=(1, 2, 3), Feed=TWO),
    "part by station": factorial(Part=range(1, 11), Station="AB"),
    "heat": factorial(2, Heat=(600, 700), Quench=("oil", "water")),
    "groups": factorial(5, group=("ctrl", "trt1", "trt2")),
    "numbered factors": factorial(X1=TWO, X2=TWO, X3=TWO, X4=TWO, X5=TWO),
    "eight runs": factorial(A=TWO, B=TWO, C=TWO),
    "named like results": factorial(Scrap=(0, 20), Hardness=(40, 60), Lab="NS"),
    "many treatments": factorial(2, treatment="ABCDEFGH"),
    "stepped setting": {"filler": np.arange(10, 130, 10), "mix": np.arange(12) % 2},
    "one counted setting": {"x": np.arange(1, 11)},
    "sorted whole numbers": {"x": np.array([3, 7, 8, 15, 21, 22, 30, 44]), "z": np.arange(8) % 3},
    "properties": {"hardness": np.arange(9) ** 1.5, "tensile": np.cos(np.arange(9))},
}


@pytest.mark.parametrize("limit", [None, 40.0])
@pytest.mark.parametrize("design", DESIGNS)
def test_every_factor_is_a_candidate_and_every_run_a_product(design, limit, rng):
    factors = DESIGNS[design]
    n = len(next(iter(factors.values())))
    rows = with_response({"rownames": np.arange(n) * 2 + 1} | factors, rng)
    products = read(rows, quality="bow", upper_limit=limit).products
    assert list(beside(products)) == list(factors)
    assert (len(products.x), products.stages) == (n, ())
    assert products.time is products.group is products.ids is None


@pytest.mark.parametrize("after", [False, True])
def test_a_dominant_factor_stays_on_either_side_of_quality(after, rng):
    factors = factorial(A=TWO, B=TWO, C=TWO, D=TWO, E=TWO)
    y = 5 * factors["E"] + 2 * factors["A"] + factors["B"] + rng.normal(size=32)
    last = {"E": factors.pop("E")}
    rows = table_of(factors | ({"y": y} | last if after else last | {"y": y}))
    assert list(beside(read(rows).products)) == list("ABCDE")


@pytest.mark.parametrize(
    "name", ["Run order", "ORDER", "RunOrder", "run", "run.no", "Reihenfolge", "OrdenCorrida"]
)
def test_a_run_order_is_the_time(name, rng):
    factors, order = factorial(2, A=TWO, B=TWO, C=TWO), rng.permutation(16) + 1
    columns = {"StdOrder": np.arange(16) // 2 + 1, name: order} | factors
    products = read(with_response(columns, rng), quality="bow").products
    np.testing.assert_array_equal(products.time, order)
    assert list(beside(products)) == list(factors)


@pytest.mark.parametrize(
    "numbers",
    [
        {"Run": np.arange(16) + 1},
        {"StdOrder": np.arange(16) + 1, "RunOrder": np.arange(16) + 1},
        {"Std order": np.arange(16) * 7 % 16 + 1},
        {"Order": np.arange(16) * 7 % 16 * 911 + 40_000},
        {"Run": np.arange(16) // 2 + 1},
        {"Pattern": np.repeat(["(1)", "c", "b", "bc", "a", "ac", "ab", "abc"], 2)},
    ],
)
def test_other_labels_of_runs_are_neither_time_nor_cause(numbers, rng):
    factors = factorial(2, A=TWO, B=TWO, C=TWO)
    products = read(with_response(numbers | factors, rng), quality="bow").products
    assert (products.time, list(beside(products))) == (None, list(factors))


def test_batches_with_a_property_of_their_own_are_lots(rng):
    columns = factorial(batch="ABCD", pace=(1.5, 2.5, 3.5))
    columns["viscosity"] = np.repeat(rng.normal(size=4).round(2), 3)
    assert read(with_response(columns, rng), quality="bow").layout.group == "batch"


def test_signs_are_levels(rng):
    factors = factorial(A="-+", B="-0+", C="−+")
    found = beside(read(with_response(factors, rng), quality="bow").products)
    np.testing.assert_equal(found, factorial(A=TWO, B=(-1, 0, 1), C=TWO))


def test_numbered_levels_are_categories_unless_named_as_amounts(rng):
    factors = factorial(welder=range(1, 6), dose=range(1, 5))
    products = read(with_response(factors, rng), quality="bow").products
    assert [column.is_category for column in products.columns] == [True, False]


def test_the_order_of_the_rows_is_worked_out_and_binds_only_if_given(rng):
    columns = {"press": np.repeat(["P1", "P2", "P3"], 40), "gap": rng.normal(size=120)}
    rows = with_response(columns, rng)
    table = read(rows, quality="bow")
    assert (table.layout.row_order, table.products.row_order) == ("none", None)
    assert "sorted by 'press'" in said(table)["assumed_row_order"]
    [note] = [note for note in table.assumptions if note.key == "row_order"]
    table = read(rows, quality="bow", **note.layout)
    assert (table.layout.row_order, table.products.row_order) == ("time", "time")
    assert "assumed_row_order" not in said(table)
    table = read(with_response({"gap": columns["gap"]}, rng), quality="bow")
    assert (table.layout.row_order, table.products.row_order) == ("time", None)
