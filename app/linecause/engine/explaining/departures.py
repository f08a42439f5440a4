"""How a column differed during an episode, in its own units and in words."""

import numpy as np

from linecause.engine.episodes.detection import ColumnShift, DetectedEpisode
from linecause.engine.explaining.periods import inside
from linecause.engine.preparing.study import Study
from linecause.engine.schema import wording
from linecause.engine.schema.episode import Departure
from linecause.engine.schema.products import Flags, Floats

# A reading is stuck if this share of its values repeat the one before, and it oscillates if its
# correlation with itself half a period later is this far below zero.
_REPEATS, _REVERSAL = 0.85, 0.45


def describe_departure(
    study: Study, stretch: DetectedEpisode, move: ColumnShift, rest: Flags
) -> Departure:
    """`rest` are the products in no episode."""
    cell, records = move.signal.column, study.records
    place, during = study.arrangement.places[cell], inside(study, [move])
    rest = rest & ~during if (rest & ~during).any() else ~during
    aspect, level = str(move.signal.way), None
    if aspect in ("category", "missing"):
        flags = move.signal.values(records)
        now, usual = float(flags[during].mean()), float(flags[rest].mean())
        if aspect == "category":
            level = records.categories[place.name].levels[move.signal.code] or None
            aspect = aspect if level else "missing"
        share = "all" if now == 1 else f"{now:.0%} of"
        rest_share = f"{usual:.0%}" if usual else "none"
        words = f"was {level or 'missing'} for {share} products, against {rest_share} otherwise"
    else:
        readings = records.numbers(place.name, True)
        own, others = known(readings[during]), known(readings[rest])
        aspect = _aspect(move, own, others)
        measure = np.mean if aspect == "level" else np.std
        now, usual = (
            _measured(study, cell, values, measure is np.mean) for values in (own, others)
        )
        words = _words(study, cell, aspect, own, now, usual)
    early = stretch.start - move.start if stretch.start else 0
    ahead = f", beginning {wording.counted(early, 'product')} before quality changed" * (early > 2)
    return Departure(
        column=place.name,
        aspect=aspect,
        description=f"{wording.place_words(place)} {words}{ahead}.",
        onset=move.start,
        inside=now,
        outside=usual,
        level=level,
    )


def known(values: Floats) -> Floats:
    """Without the gaps; a lone 0 if there is nothing else."""
    return values[~np.isnan(values)] if not np.isnan(values).all() else np.zeros(1)


def _measured(study: Study, cell: int, values: Floats, mean: bool) -> float:
    """In deviations first, so that huge readings do not overflow."""
    centre, deviation = study.cells.centre[cell], study.cells.deviation[cell]
    standard = (values - centre) / deviation
    return float(centre + deviation * standard.mean() if mean else deviation * standard.std())


def _aspect(move: ColumnShift, own: Floats, others: Floats) -> str:
    def repeats(values: Floats) -> float:
        return float(np.count_nonzero(np.diff(values) == 0) / max(len(values) - 1, 1))

    if repeats(own) > _REPEATS and repeats(others) < 0.5:
        return "stuck"
    if move.signal.way == "level":
        return "level"
    centred = (own - own.mean()) / (np.ptp(own) or 1.0)
    power = np.abs(np.fft.rfft(centred, 2 * len(own))) ** 2
    correlation = np.fft.irfft(power)[: max(len(own) // 4, 1)]
    return (
        "oscillation"
        if move.sign > 0 and correlation.min() < -_REVERSAL * correlation[0]
        else "spread"
    )


def _words(study: Study, cell: int, aspect: str, own: Floats, now: float, usual: float) -> str:
    if aspect == "stuck":
        return f"was stuck at {study.reading_words(cell, float(np.median(own)))}"
    during, otherwise = (study.reading_words(cell, value) for value in (now, usual))
    if aspect == "level":
        return f"averaged {during}, against {otherwise} otherwise"
    verb = "oscillated" if aspect == "oscillation" else "varied differently"
    if aspect == "spread" and not 0.8 * usual < now < 1.25 * usual:
        verb = "varied more" if now > usual else "varied less"
    return f"{verb}, with a standard deviation of {during} against {otherwise} otherwise"
