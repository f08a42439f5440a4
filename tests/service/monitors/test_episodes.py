from datetime import datetime, timedelta

import pytest

from linecause.engine.schema.episode import Episode
from linecause.service.monitors.episodes import follow

WINDOW = 100


def episode(start, end, before, dated):
    """As a fit whose window follows `before` products would give it."""

    def time(number):
        return f"{datetime(2026, 3, 1) + timedelta(hours=number):%FT%TZ}" if dated else None

    return Episode(
        start=start - before,
        end=end - before,
        n_products=end - start,
        first_product=None,
        last_product=None,
        start_time=time(start),
        end_time=time(end - 1),
        ongoing=end == before + WINDOW,
        quality=0.4,
        quality_outside=0.05,
        description="",
    )


def alerts(stretches, dated, step=10, blind=()):
    """The products so far at each alert. A window shows a stretch only beside good products."""
    known, raised = [], []
    for before in range(0, 1000, step):
        wobble = before // step % 3
        shown = [(max(a + wobble, before), min(b - wobble, before + WINDOW)) for a, b in stretches]
        found = [episode(a, b, before, dated) for a, b in shown if 5 <= b - a <= WINDOW - 5]
        seen = before + WINDOW - step if before else 0
        known, news = follow(known, [] if before in blind else found, before=before, seen=seen)
        raised += [before + WINDOW] * len(news)
    return raised


@pytest.mark.parametrize("dated", [False, True])
class TestOneAlertEach:
    def test_while_the_window_passes_over_it(self, dated):
        assert alerts([(200, 230), (260, 290), (700, 720)], dated) == [210, 270, 710]

    def test_though_some_fits_miss_it(self, dated):
        assert alerts([(200, 230)], dated, blind=(130, 140, 160)) == [210]

    def test_though_it_outlasts_several_windows(self, dated):
        assert alerts([(200, 650), (800, 830)], dated) == [210, 810]

    def test_where_windows_share_no_product(self, dated):
        assert alerts([(280, 330), (600, 630)], dated, step=WINDOW) == [300, 700]


def test_older_products_added_later_do_not_make_an_episode_new():
    found = episode(240, 260, 200, dated=True)
    known, _ = follow([], [found], before=200, seen=290)
    assert follow(known, [found], before=5200, seen=300)[1] == []
