"""Stretches of production as times, products and observed quality."""

from collections.abc import Sequence

import numpy as np

from linecause.engine.episodes.detection import ColumnShift, DetectedEpisode
from linecause.engine.preparing.response import observed
from linecause.engine.preparing.study import Study
from linecause.engine.schema.episode import Episode
from linecause.engine.schema.products import Flags


def inside(study: Study, stretches: Sequence[DetectedEpisode | ColumnShift]) -> Flags:
    flags = np.zeros(study.records.n, bool)
    for stretch in stretches:
        flags[stretch.start : stretch.end] = True
    return flags


def quality_in(study: Study, part: Flags | slice) -> float:
    values, weights = observed(study.products.quality)
    return float(np.average(values[part], weights=weights[part]))


def time_at(study: Study, position: int) -> str | None:
    times = study.products.time
    if times is None or np.isnan(times[position]):
        return None
    time = times[position]
    return f"{time.astype('datetime64[s]')}Z" if times.dtype.kind == "M" else f"{time:.15g}"


def product_at(study: Study, position: int) -> str | None:
    ids = study.products.ids
    return None if ids is None else str(ids[position])


def moment_words(study: Study, position: int) -> str:
    time = time_at(study, position)
    if time and "T" in time and study.order.kind == "time":
        return time.replace("T", " ")[:16]
    return f"product {product_at(study, position) or f'{position + 1:,}'}"


def period_words(study: Study, start: int, end: int) -> str:
    if end == study.records.n:
        return f"since {moment_words(study, start)}"
    if start == 0:
        return f"until {moment_words(study, end - 1)}"
    return f"from {moment_words(study, start)} to {moment_words(study, end - 1)}"


def level_words(study: Study, episode: Episode, verb: str = "was") -> str:
    """Such as "the defect rate was high". The episode's own description has the figures."""
    side = "high" if episode.quality > episode.quality_outside else "low"
    return f"{study.voice.name} {verb} {side}"


def range_words(study: Study) -> str:
    """Such as "from 3% to 31%": the best and the worst twentieth of production, or 25 products."""
    n = study.records.n
    values, weights = observed(study.products.quality)
    starts = np.linspace(0, n, int(np.clip(n // 25, 2, 20)), endpoint=False).astype(int)
    means = np.add.reduceat(values * weights, starts) / np.add.reduceat(weights, starts)
    low, high = (
        study.voice.value(float(v), float(np.ptp(means))) for v in (min(means), max(means))
    )
    return f"between {low} and {high}"
