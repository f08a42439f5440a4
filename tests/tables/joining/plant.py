"""A simulated plant whose tables are written apart."""

import numpy as np
import polars as pl

from linecause.tables import Layout, read_file

N = 120
_RNG = np.random.default_rng(5)
IDS = [f"K{i:03d}" for i in range(N)]
SPEED, FEED, HEAT, DRAFT = (
    np.round(_RNG.normal(mean, spread, N), 2)
    for mean, spread in ((90, 3), (14, 1), (210, 4), (3, 0.2))
)
GLOSS = np.round(60 - 0.8 * (HEAT - 210) + _RNG.normal(0, 1, N), 2)
START = np.datetime64("2026-05-04T06:00:00") + np.arange(N) * np.timedelta64(3600, "s")
MINUTE = np.timedelta64(60, "s")


def stamps(times, suffix=""):
    return [str(time).replace("T", " ") + suffix for time in times]


def frame(**columns):
    return pl.DataFrame(columns)


def mixer(**more):
    return frame(batch=IDS, speed=SPEED, feed=FEED, **more)


def oven(**more):
    return frame(batch=IDS, heat_set=HEAT, draft=DRAFT, **more)


def lab(**more):
    return frame(batch=IDS, gloss=GLOSS, **more)


def history(offsets=(5, 15, 25), shift=0):
    """Three readings of each tag within each batch, whose mean is the batch's own."""
    parts = [
        frame(time=stamps(START + (offset + shift) * MINUTE), tag=[tag] * N, value=values + step)
        for tag, values in (("speed", SPEED), ("heat_set", HEAT))
        for offset, step in zip(offsets, (-1, 0, 1), strict=True)
    ]
    return pl.concat(parts).sort("time")


def batches(**more):
    return frame(batch=IDS, start=stamps(START), end=stamps(START + 30 * MINUTE), **more)


def files(tables):
    return {
        f"{name}.csv": table if isinstance(table, bytes) else table.write_csv().encode()
        for name, table in tables.items()
    }


def read(tables, quality="gloss", **layout):
    return read_file(files(tables), Layout.from_dict({"quality": quality, **layout}))


def columns(table):
    return {column.name: column.values for column in table.products.recorded()}


def hows(table):
    return {report.join.table: report.join.how for report in table.joins}


def serious(table):
    return {notice.code: notice.message for notice in table.warnings if notice.serious}
