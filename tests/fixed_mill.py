"""Later strips of the simulated demo mill: made as before, or with its three causes put right."""

from datetime import timedelta

import numpy as np
import polars as pl

from linecause import demo

TENSION, HEAT, COILER = (cause.column for cause in demo.CAUSES)
QUALITY = "width defects"


def strips(batch, n, fixed=False):
    """Batch 0 is the demo itself. Later ones follow it in time."""
    table = pl.read_csv(demo.demo_csv(batch), try_parse_dates=True)
    if fixed:
        rng, size = np.random.default_rng(batch), len(table)
        tension = rng.normal(8.8, 0.3, size).round(2)
        log_odds = -3.8 + 0.6 * (tension - 10) / 1.1 + 0.3 * rng.standard_normal(size)
        table = table.with_columns(
            pl.Series(TENSION, tension),
            pl.Series(HEAT, rng.normal(890, 3, size).round(1)),
            pl.Series(COILER, rng.choice(["C1", "C2"], size)),
            pl.Series(QUALITY, rng.binomial(demo.WIDTH_READINGS, 1 / (1 + np.exp(-log_odds)))),
        )
    return table.head(n).with_columns(
        pl.col("rolled at") + timedelta(days=batch), pl.col("strip", "heat") + f"-{batch}"
    )


def waiting(table):
    return table.with_columns(pl.lit(None, pl.Int64).alias(QUALITY))


def as_file(table):
    return {"file": ("mill.csv", table.write_csv(datetime_format="%Y-%m-%d %H:%M:%S").encode())}
