import numpy as np
import pytest

from linecause.tables import TableError
from tests.tables import exports as e
from tests.tables.values.columns import reader


def told(numbers, notes):
    numbers.report(notes)
    return e.said(notes)


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize("mangled", ["7.166.666.667", "7,166,666,667", "71.666.667"])
@pytest.mark.parametrize("usual", ["71.25", "71,25", "71"])
def test_a_mangled_number_is_missing_and_named(usual, mangled, delimiter):
    numbers, notes = reader({"assay": [usual] * 6 + [mangled] + [usual] * 5}, delimiter)
    values = numbers.read("assay")
    assert np.flatnonzero(np.isnan(values)).tolist() == [6]
    assert np.nanmax(values) == float(usual.replace(",", "."))
    assert f"'{mangled}' (column 'assay', row 8" in told(numbers, notes)["mangled_numbers"]


def test_a_wholly_mangled_column():
    columns = {"size": ["31.156", "30.120"], "gap": ["0.5", "1.25"], "y": ["1.412.698.315"] * 2}
    numbers, _ = reader(columns, ";")
    assert np.isnan(numbers.read("y")).all()
    assert numbers.read("size").tolist() == [31.156, 30.12]
    assert reader(columns, ";", decimal=",")[0].read("y")[0] == 1_412_698_315
    with pytest.raises(TableError, match=r"1\.412\.698\.315"):
        reader(columns, ";", quality="y")[0].read("y")


@pytest.mark.parametrize(
    ("texts", "beside"),
    [
        (["1.234.567", "987.654", "870.000", "0"], "1,5"),
        (["1,234,567", "987,654", "870,000", "0"], "1.5"),
        (["1.234.567", "987.654", "870.000", "0"], "7"),
    ],
)
def test_true_millions_stay(texts, beside):
    numbers, _ = reader({"count": texts, "other": [beside] * 4}, ";")
    assert numbers.read("count").tolist() == [1_234_567, 987_654, 870_000, 0]


def test_other_columns_show_the_mark():
    columns = {
        "flow": ["311,729", "298,004"],
        "heat": ["22,04", "3,5"],
        "air": ["5,1", "2,901,455"],
    }
    numbers, notes = reader(columns)
    assert numbers.read("flow").tolist() == [311.729, 298.004]
    assert "'311,729'" in told(numbers, notes)["assumed_decimal"]


@pytest.mark.parametrize(
    ("texts", "delimiter", "wanted"),
    [
        (["1,234", "1,301", "2"], ",", [1.234, 1.301, 2]),
        (["1,234", "1,301", "987"], ",", [1234, 1301, 987]),
        (["1.234", "1.301", "1.118"], ";", [1.234, 1.301, 1.118]),
        (["1.234", "1.301", "987"], ";", [1234, 1301, 987]),
    ],
)
def test_the_suggested_mark_keeps_a_column_on_one_scale(texts, delimiter, wanted):
    with pytest.raises(TableError) as caught:
        reader({"a": texts}, delimiter)[0].read("a")
    assert reader({"a": texts}, delimiter, **caught.value.layout)[0].read("a").tolist() == wanted


@pytest.mark.parametrize(
    ("texts", "numeric"),
    [
        (["5MG", "10M", "20M", "40M"] * 9, False),
        (["2A", "3A", "4A"] * 9, False),
        (["1 m", "2 kg", "3 s", "4 m"], False),
        ([f"{i}V" for i in range(220, 240)], True),
        (["5 mg", "10 mg"] * 9, True),
    ],
)
def test_codes_are_no_amounts(texts, numeric):
    assert reader({"a": texts})[0].is_numeric("a") == numeric
