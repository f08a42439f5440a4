"""A simulated moulding line that runs off centre, and figures counted from its rows."""

import statistics

import numpy as np
import polars as pl

LIMITS = {"lower_limit": 19.95, "upper_limit": 20.05}


def line(seed=0, n=800, slope=0.012, scatter=1.0):
    rng = np.random.default_rng(seed)
    pressure, melt = rng.normal(50, 2, (2, n)).round(2)
    cavity = rng.choice(list("ABCD"), n)
    noise = rng.normal(0, 0.01, n) * np.where(cavity == "C", scatter, 1)
    diameter = (20 + slope * (pressure - 49) + noise).round(5)
    return pl.DataFrame(
        {"pressure": pressure, "melt": melt, "cavity": cavity, "diameter": diameter}
    )


def inside(table, window):
    for limit in window.limits:
        column = pl.col(limit.column)
        ends = (limit.low or -np.inf, limit.high or np.inf)
        table = table.filter(
            ~column.is_in(limit.avoid) if limit.avoid else column.is_between(*ends)
        )
    return table


def textbook_ppk(values, lower_limit=-np.inf, upper_limit=np.inf):
    mean = statistics.fmean(values)
    return min(upper_limit - mean, mean - lower_limit) / (3 * statistics.stdev(map(float, values)))
