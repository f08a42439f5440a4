import pytest

from linecause import demo
from linecause.engine import Settings, diagnose
from linecause.tables import read_file
from tests.tables.exports import assert_same


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_planted_causes_are_recovered_and_nothing_else(seed):
    result = diagnose(demo.hot_strip_mill(seed), Settings())
    found = {(finding.kind, *finding.columns) for finding in result.findings}
    assert found == {(cause.kind, cause.column) for cause in demo.CAUSES}
    origins = [finding.origin.columns for finding in result.findings if finding.origin]
    assert origins == [[demo.ORIGIN]]
    limits = {limit.column: limit for limit in result.operating_window.limits}
    assert limits["coiler"].avoid == [demo.BAD_COILER]
    assert limits["F6.temperature [°C]"].high == pytest.approx(demo.HOTTEST, abs=2)


def test_the_file_reads_as_the_mill_with_no_layout_and_no_warning():
    mill, table = demo.hot_strip_mill(), read_file(demo.demo_csv())
    assert mill.x.shape == (490, 9, 7)
    assert_same(table.products, mill)
    assert table.products.units == mill.units
    assert table.warnings == []
