import pytest

from linecause.web.charts.plot import Scale
from linecause.web.numbers import number, p_value, percent, signed


@pytest.mark.parametrize(
    ("value", "resolution", "text"),
    [
        (912.34, None, "912"),
        (-0.012345, None, "−0.0123"),
        (12345.6, None, "12,346"),
        (0, None, "0"),
        (1001.234, 0.04, "1,001.23"),
        (-0.001, 0.1, "0.0"),
        (0, 1e-12, "0"),
        (3.21e-9, None, "3.21e−09"),
        (4.567e12, None, "4.57e+12"),
    ],
)
def test_a_number_has_the_digits_that_matter(value, resolution, text):
    assert number(value, resolution) == text


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0%"), (1, "100%"), (0.19, "19%"), (0.004, "0.4%"), (0.998, "99.8%"), (2e-5, "0.002%")],
)
def test_a_share_is_never_rounded_to_none_or_all(share, text):
    assert percent(share) == text


def test_signs_and_p_values():
    assert (signed(0.5, 0.1), signed(-0.5, 0.1)) == ("+0.5", "−0.5")
    assert [p_value(p) for p in (1e-9, 0.0496, 0.42)] == ["p ≤ 0.001", "p = 0.050", "p = 0.42"]


@pytest.mark.parametrize("span", [(0, 1), (-759, 1410), (1000.001, 1000.004), (1e-9, 4e-9), (3, 3)])
def test_ticks_are_distinct_and_on_the_axis(span):
    ticks = Scale(*span, 10, 110).ticks(5)
    assert 1 <= len(ticks) == len({text for _, text in ticks}) <= 6
    assert all(10 <= position <= 110 for position, _ in ticks)
