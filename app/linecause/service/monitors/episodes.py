"""Knowing an episode again in a later window, so that each raises one alert.

An episode's own positions move with the window, and its ends are estimates that shift as products
come and go. It is therefore remembered as a span of the whole dataset, and any later episode that
overlaps the span is the same one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from linecause.engine.schema.episode import Episode

_MOST_REMEMBERED = 200
# Fewer good products before an episode than this share of its length do not show its start.
_LEAD_IN = 0.1


@dataclass(frozen=True)
class Span:
    start: int
    """How many of the dataset's products with a quality value came before it."""
    end: int
    ongoing: bool
    since: float | None = None
    """The time of its first product, where there is one. Unlike `start`, it holds when older
    products are added later."""
    until: float | None = None

    def overlaps(self, other: "Span") -> bool:
        if self.since is None or self.until is None or other.since is None or other.until is None:
            return self.start < other.end and other.start < self.end
        return self.since <= other.until and other.since <= self.until


def follow(
    known: Sequence[Span], episodes: Sequence[Episode], *, before: int, seen: int
) -> tuple[list[Span], list[Episode]]:
    """What to remember, and the episodes that are news.

    Of the dataset's products with a quality value, `before` precede this fit's window, and the
    first `seen` were there for the last fit.
    """
    remembered, news = [replace(old, ongoing=False) for old in known], []
    for episode in episodes:
        span = _span(episode, before)
        same = [old for old in remembered if old.overlaps(span)]
        # The tail of a long episode, or the old side of a step, is at the start of every window
        # that passes over it. The last fit has had its say on those products.
        at_start = episode.start <= _LEAD_IN * episode.n_products
        tail = at_start and (before < seen or any(old.ongoing for old in known))
        if not same and not tail:
            news.append(episode)
        remembered = [old for old in remembered if old not in same]
        remembered.append(_joined([*same, span]))
    return remembered[-_MOST_REMEMBERED:], news


def _span(episode: Episode, before: int) -> Span:
    since, until = _moment(episode.start_time), _moment(episode.end_time)
    return Span(before + episode.start, before + episode.end, episode.ongoing, since, until)


def _joined(spans: Sequence[Span]) -> Span:
    return Span(
        start=min(span.start for span in spans),
        end=max(span.end for span in spans),
        ongoing=spans[-1].ongoing,
        since=min((span.since for span in spans if span.since is not None), default=None),
        until=max((span.until for span in spans if span.until is not None), default=None),
    )


def _moment(time: str | None) -> float | None:
    if time is None:
        return None
    try:
        return datetime.fromisoformat(time).timestamp() if "T" in time else float(time)
    except ValueError:  # A year that NumPy has and Python has not.
        return None
