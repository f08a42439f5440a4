"""A simulated hot strip mill with known causes. No real plant's data went into it."""

import csv
import io
from dataclasses import dataclass

import numpy as np

from linecause.engine.products import Floats, Products, Quality

NAME = "Hot strip mill (simulated)"
STRIPS = 490
STANDS = ("F1", "F2", "F3", "F4", "F5", "F6", "F7")
WIDTH_READINGS = 200
"""Along each strip. Quality is the share of them that are too narrow."""


@dataclass(frozen=True)
class PlantedCause:
    variable: str
    stage: str
    effect: float
    """Log-odds of a narrow reading per standard deviation of the cell."""


# Tension necks a strip while it is hot and soft, and cooling between the stands stiffens it.
CAUSES = (
    PlantedCause("strip tension", "F3", 0.50),
    PlantedCause("strip tension", "F4", 0.35),
    PlantedCause("cooling flow", "F4", -0.30),
)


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


def hot_strip_mill(seed: int = 0) -> Products:
    rng = np.random.default_rng(seed)
    heats = np.arange(STRIPS) // _STRIPS_PER_HEAT
    grades = rng.choice(list(_GRADES), heats[-1] + 1)[heats]
    hardness = np.array([_GRADES[grade] for grade in grades]) + 0.35 * rng.standard_normal(STRIPS)
    drivers = np.column_stack([hardness, rng.standard_normal((STRIPS, 2))])
    x = np.stack([_readings(variable, drivers, rng) for variable in _VARIABLES], axis=1)

    names = tuple(variable.name for variable in _VARIABLES)
    log_odds = -3.0 - 0.15 * hardness + 0.3 * rng.standard_normal(STRIPS)
    for cause in CAUSES:
        cell = x[:, names.index(cause.variable), STANDS.index(cause.stage)]
        log_odds += cause.effect * (cell - cell.mean()) / cell.std()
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
        covariates={"grade": grades},
        time=np.datetime64("2026-03-02T06:00", "ms") + seconds,
        group=np.array([f"H{4100 + heat}" for heat in heats]),
        ids=np.array([f"SIM-{strip + 1:04}" for strip in range(STRIPS)]),
        units={variable.name: variable.unit for variable in _VARIABLES},
    )


def _readings(variable: _Variable, drivers: Floats, rng: np.random.Generator) -> Floats:
    """Strips × stands."""
    own = rng.standard_normal((STRIPS, len(STANDS)))
    for stand in range(1, len(STANDS)):
        own[:, stand] *= np.sqrt(1 - _STAND_TO_STAND**2)
        own[:, stand] += _STAND_TO_STAND * own[:, stand - 1]
    loadings = np.array(variable.drivers)
    scores = (drivers @ loadings)[:, None] + np.sqrt(1 - loadings @ loadings) * own
    readings: Floats = np.array(variable.typical) * (1 + variable.spread * scores)
    return readings.round(variable.decimals)


def demo_csv(seed: int = 0) -> bytes:
    """The mill as a wide export, which can be read with no layout."""
    mill = hot_strip_mill(seed)
    assert mill.ids is not None and mill.time is not None and mill.group is not None
    columns = {
        "strip": mill.ids,
        "rolled at": np.char.replace(mill.time.astype("datetime64[s]").astype(str), "T", " "),
        "heat": mill.group,
        "grade": mill.covariates["grade"],
    }
    for place, stand in enumerate(STANDS):
        for rank, variable in enumerate(_VARIABLES):
            readings = np.char.mod(f"%.{variable.decimals}f", mill.x[:, rank, place])
            columns[f"{stand}.{variable.name} [{variable.unit}]"] = readings
    columns["readings inspected"] = np.full(STRIPS, WIDTH_READINGS)
    columns[mill.quality.name] = np.round(mill.quality.values * WIDTH_READINGS).astype(int)
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([columns, *zip(*columns.values(), strict=True)])
    # With a byte-order mark, or Excel would garble °C.
    return out.getvalue().encode("utf-8-sig")
