import numpy as np
import pytest

from linecause import tables
from linecause.tables.assembly.direction import direction

MEASURED = np.linspace(80.5, 99.5, 40)


def read(name, values, **layout):
    rows = "".join(f"{k * 7 % 11}.5,{value},100\n" for k, value in enumerate(values))
    text = f"temp,{name},pieces\n{rows}".encode()
    return tables.read_file(text, tables.Layout.from_dict({"quality": name, **layout}))


@pytest.mark.parametrize(
    ("way", "names"),
    [
        ("better", "quality;Purity [%];TensileStrength;batch_yield;Zugfestigkeit;pureté;pureza"),
        ("worse", "impurities_total;quality loss;yield loss;non conforming;Ausschussquote"),
        ("worse", "rugosité;pérdidas;crack length;purity std;errors"),
        (None, "width;pass 3 thickness;quality class;conversion time;Mw;y;wear resistance"),
        (None, "defect-free rate;lossless"),
    ],
)
def test_the_name_of_a_measurement_tells_its_direction(way, names):
    names = names.split(";")
    assert {name: direction(MEASURED, name) for name in names} == dict.fromkeys(names, way)


def test_an_error_of_either_sign_has_no_good_end():
    assert direction(MEASURED - 90, "thickness error") is None


def test_the_assumption_says_how_to_turn_it_round():
    table = read("purity", MEASURED)
    (notice,) = [n for n in table.assumptions if n.code == "assumed_higher_is"]
    assert (table.products.quality.higher_is, notice.layout) == ("better", {"higher_is": "worse"})
    turned = read("purity", MEASURED, **notice.layout)
    assert turned.products.quality.higher_is == "worse"
    assert "assumed_higher_is" not in [n.code for n in turned.assumptions]


@pytest.mark.parametrize(
    ("values", "layout", "way"),
    [
        ([0, 0, 0, 1] * 10, {}, "worse"),
        ([1, 2, 3, 4] * 10, {}, None),
        ([0, 0, 0.02, 0.11] * 10, {}, None),
        (range(1, 41), {"trials": "pieces"}, "worse"),
    ],
)
def test_flags_codes_and_defects_named_quality_are_no_merit(values, layout, way):
    quality = read("quality", values, **layout).products.quality
    assert quality.higher_is == way
    assert quality.values[3] > quality.values[0]
