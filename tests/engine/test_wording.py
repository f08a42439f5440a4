"""Sentences that an engineer reads."""

import numpy as np

from linecause import tables
from linecause.engine import Settings, diagnose


def diagnosed(columns):
    rows = [
        ",".join(columns),
        *(",".join(map(str, row)) for row in zip(*columns.values(), strict=True)),
    ]
    table = tables.read_file("\n".join(rows).encode(), tables.Layout(quality="y"))
    return diagnose(table.products, Settings(resamples=10))


def test_an_episode_is_told_once_and_its_suspect_stands_alone():
    rng, during = np.random.default_rng(0), (np.arange(400) // 80 == 2)
    result = diagnosed(
        {
            "flow": (rng.normal(size=400) + 30 - 4 * during).round(2),
            "speed": rng.normal(size=400).round(2),
            "time": np.arange(400),
            "y": (rng.random(400) < np.where(during, 0.95, 0.02)).astype(int),
        }
    )
    (episode,) = result.episodes
    suspect = result.findings[0].description
    assert suspect.startswith("While the defect rate was high, flow averaged 2")
    others = [suspect, *(caution.message for caution in result.warnings)]
    assert not any(episode.description in text for text in others)
