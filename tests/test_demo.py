from dataclasses import replace

import pytest

from linecause import demo
from linecause.engine import Settings, diagnose
from linecause.tables import Layout, read_file
from tests.tables.exports import assert_same


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_planted_causes_are_recovered_and_nothing_else(seed):
    result = diagnose(demo.hot_strip_mill(seed), Settings())
    assert {v.name for v in result.variables if v.crucial} == {c.variable for c in demo.CAUSES}
    assert {s.name for s in result.stages if s.crucial} == {c.stage for c in demo.CAUSES}
    effects = {(cause.variable, cause.stage): cause.effect.value for cause in result.causes}
    for cause in demo.CAUSES:
        assert effects[cause.variable, cause.stage] == pytest.approx(cause.effect, abs=0.1)


def test_the_file_reads_as_the_mill_with_no_layout_and_no_warning():
    mill, table = demo.hot_strip_mill(), read_file(demo.demo_csv())
    assert mill.x.shape == (490, 9, 7)
    adjusted = read_file(demo.demo_csv(), Layout(covariates=["grade"])).products
    assert_same(replace(adjusted, headers={}), mill)
    assert table.products.units == mill.units
    assert table.warnings == []
