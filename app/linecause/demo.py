"""A simulated hot strip mill with known causes. No real plant's data went into it."""

import csv
import io
from dataclasses import dataclass

import numpy as np

from linecause.engine.schema.products import Column, Floats, Products, Quality

NAME = "Hot strip mill (simulated)"
STRIPS = 490
STANDS = ("F1", "F2", "F3", "F4", "F5", "F6", "F7")
WIDTH_READINGS = 200
"""Along each strip. Quality is the share of them that are too narrow."""


@dataclass(frozen=True)
class PlantedCause:
    kind: str
    column: str
    words: str


HOTTEST = 910
"""°C at F6."""
BAD_COILER = "C3"
"""The standby, which takes one strip in seven."""
# Tension necks a strip, as does leaving the mill hot and soft, and so does a coiler that snatches.
CAUSES = (
    PlantedCause("slope", "F3.strip tension [MPa]", "high tension at F3, from the roll gap at F1"),
    PlantedCause("limit", "F6.temperature [°C]", f"a temperature above {HOTTEST} °C at F6"),
    PlantedCause("category", "coiler", f"coiler {BAD_COILER}"),
)
ORIGIN = "F1.roll gap [mm]"
"""Where the variation of the tension at F3 enters the line."""


@dataclass(frozen=True)
class _Variable:
    name: str
    unit: str
    decimals: int
    typical: tuple[float, ...]
    """At each stand."""
    spread: float
    """The standard deviation as a share of the typical value."""
    drivers: tuple[float, float, float]
    """Its correlation with the steel's hardness, the slab's heat and the final gauge."""


_VARIABLES = (
    _Variable("roll speed", "m/s", 3, (1.3, 2.2, 3.5, 5.1, 7.0, 8.8, 10.2), 0.05, (0, -0.3, -0.6)),
    _Variable("rolling force", "MN", 2, (24, 22, 20, 16, 13, 11, 9), 0.06, (0.6, -0.35, -0.3)),
    _Variable("bending force", "kN", 0, (950, 900, 850, 800, 700, 600, 500), 0.1, (0.3, 0, -0.2)),
    _Variable("roll gap", "mm", 3, (23, 14, 8.8, 6.0, 4.4, 3.5, 3.0), 0.04, (-0.15, 0, 0.7)),
    _Variable("roll shift", "mm", 1, (60, 60, 55, 50, 45, 40, 40), 0.25, (0, 0, 0)),
    _Variable("motor current", "kA", 2, (7.4, 7.6, 7.1, 6.3, 5.4, 4.3, 3.1), 0.06, (0.55, -0.3, 0)),
    _Variable("strip tension", "MPa", 2, (6, 8, 10, 12, 14, 16, 18), 0.11, (0.15, 0, -0.15)),
    _Variable("temperature", "°C", 1, (1020, 995, 970, 945, 922, 900, 880), 0.012, (0, 0.7, 0.2)),
    _Variable("cooling flow", "m³/h", 0, (260, 240, 220, 200, 160, 120, 90), 0.13, (0, 0.3, 0.1)),
)
_GRADES = {"DD11": -1.1, "S235JR": -0.1, "S355MC": 1.2}
"""By hardness."""
_STRIPS_PER_HEAT = 7
_STAND_TO_STAND = 0.45
"""The correlation of a variable's own disturbance from one stand to the next."""
_FOLLOWS = {
    ("roll speed", "F2"): ("roll gap", "F1"),
    ("strip tension", "F3"): ("roll speed", "F2"),
}
"""Readings that answer to another upstream, as the flow of metal must be the same at each stand."""
_CLOSELY = 0.87


def hot_strip_mill(seed: int = 0) -> Products:
    rng = np.random.default_rng(seed)
    heats = np.arange(STRIPS) // _STRIPS_PER_HEAT
    grades = rng.choice(list(_GRADES), heats[-1] + 1)[heats]
    hardness = np.array([_GRADES[grade] for grade in grades]) + 0.35 * rng.standard_normal(STRIPS)
    x = _readings(np.column_stack([hardness, rng.standard_normal((STRIPS, 2))]), rng)
    coilers = rng.choice(["C1", "C2", BAD_COILER], STRIPS, p=[3 / 7, 3 / 7, 1 / 7])

    names = tuple(variable.name for variable in _VARIABLES)
    tension = x[:, names.index("strip tension"), STANDS.index("F3")]
    too_hot = x[:, names.index("temperature"), STANDS.index("F6")] > HOTTEST
    log_odds = -3.8 + 0.6 * (tension - tension.mean()) / tension.std()
    log_odds += 1.1 * too_hot + 1.1 * (coilers == BAD_COILER) + 0.3 * rng.standard_normal(STRIPS)
    narrow = rng.binomial(WIDTH_READINGS, 1 / (1 + np.exp(-log_odds)))

    seconds = np.cumsum(rng.integers(130, 220, STRIPS)).astype("timedelta64[s]")
    return Products(
        x=x,
        quality=Quality(
            narrow / WIDTH_READINGS,
            "width defects",
            trials=np.full(STRIPS, float(WIDTH_READINGS)),
            higher_is="worse",
        ),
        variables=names,
        stages=STANDS,
        time=np.datetime64("2026-03-02T06:00", "ms") + seconds,
        group=np.array([f"H{4100 + heat}" for heat in heats]),
        ids=np.array([f"SIM-{strip + 1:04}" for strip in range(STRIPS)]),
        units={variable.name: variable.unit for variable in _VARIABLES},
        columns=(Column("grade", grades, "grade"), Column("coiler", coilers, "coiler")),
        headers={
            (variable.name, stand): f"{stand}.{variable.name} [{variable.unit}]"
            for variable in _VARIABLES
            for stand in STANDS
        },
    )


def _readings(drivers: Floats, rng: np.random.Generator) -> Floats:
    """Strips × variables × stands."""
    x = np.empty((STRIPS, len(_VARIABLES), len(STANDS)))
    scores: dict[tuple[str, str], Floats] = {}
    own = rng.standard_normal((len(_VARIABLES), STRIPS))
    for k, stand in enumerate(STANDS):
        own = _mixed(own, _STAND_TO_STAND, rng.standard_normal(own.shape))
        for j, variable in enumerate(_VARIABLES):
            loadings = np.array(variable.drivers)
            score = drivers @ loadings + np.sqrt(1 - loadings @ loadings) * own[j]
            if source := _FOLLOWS.get((variable.name, stand)):
                score = _mixed(scores[source], _CLOSELY, rng.standard_normal(STRIPS))
            scores[variable.name, stand] = score
            readings = variable.typical[k] * (1 + variable.spread * score)
            x[:, j, k] = readings.round(variable.decimals)
    return x


def _mixed(source: Floats, correlation: float, noise: Floats) -> Floats:
    return np.asarray(correlation * source + np.sqrt(1 - correlation**2) * noise)


def demo_csv(seed: int = 0) -> bytes:
    """The mill as a wide export, which can be read with no layout."""
    mill = hot_strip_mill(seed)
    assert mill.ids is not None and mill.time is not None and mill.group is not None
    columns = {
        "strip": mill.ids,
        "rolled at": np.char.replace(mill.time.astype("datetime64[s]").astype(str), "T", " "),
        "heat": mill.group,
        **{column.name: column.values for column in mill.columns},
    }
    for place, stand in enumerate(STANDS):
        for rank, variable in enumerate(_VARIABLES):
            readings = np.char.mod(f"%.{variable.decimals}f", mill.x[:, rank, place])
            columns[mill.headers[variable.name, stand]] = readings
    columns["readings inspected"] = np.full(STRIPS, WIDTH_READINGS)
    columns[mill.quality.name] = np.round(mill.quality.values * WIDTH_READINGS).astype(int)
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([columns, *zip(*columns.values(), strict=True)])
    # With a byte-order mark, or Excel would garble °C.
    return out.getvalue().encode("utf-8-sig")
