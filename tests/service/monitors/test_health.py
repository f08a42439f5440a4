from datetime import UTC, datetime, timedelta

import pytest

from linecause.service.monitors.health import judge

NOW, HOUR, DAY = datetime(2026, 3, 20, tzinfo=UTC), 3600, 86400


@pytest.mark.parametrize(
    ("every", "fresh_days", "due_hours", "state", "words"),
    [
        (DAY, 1.5, -3, "ok", None),
        (DAY, 2.5, -3, "stale", "since 2026-03-17 12:00 UTC"),
        (60, 0.9, 0, "ok", None),
        (HOUR, 0.1, 2, "stale", "due on 2026-03-19 22:00 UTC"),
        (HOUR, None, 2, "stale", "has not started"),
        (HOUR, None, 0, "waiting", "No run"),
        (None, 6, None, "ok", None),
        (None, 8, None, "stale", "No new quality value"),
    ],
)
def test_a_monitor_is_stale_when_its_runs_or_its_data_stop(
    every, fresh_days, due_hours, state, words
):
    health = judge(
        NOW,
        error=None,
        fresh_at=None if fresh_days is None else NOW - timedelta(days=fresh_days),
        due_at=None if due_hours is None else NOW - timedelta(hours=due_hours),
        every_seconds=every,
    )
    assert health.state == state
    assert words in health.note if words else health.note is None
