"""A simulated line as a CSV file, whose wear follows a limit, a tool and a skipped oven."""

import numpy as np
import polars as pl

from tests.small_line import QUICK, accepted

FORCE, OVEN = "F2.force [kN]", "F3.heat [C]"
NAMES = {"F1.gap [mm]": 10, "F2.gap [mm]": 8, "F1.force [kN]": 900, FORCE: 800, OVEN: 200}


def frame(n=400, *, first=0, limit=4.0, tool=3.0, skipped=0.0, bad=(0, 0)):
    """Products `first` to `first + n`, an hour apart. Those numbered within `bad` wear more."""
    random, numbers = np.random.default_rng(first), np.arange(first, first + n)
    readings = {name: (centre + random.normal(size=n)).round(3) for name, centre in NAMES.items()}
    tools = random.choice(["T1", "T2", "T3", "T4"], n)
    wear = 20 + random.normal(size=n) + limit * (readings[FORCE] > 801) + tool * (tools == "T3")
    if skipped:
        absent = random.random(n) < 0.15
        readings[OVEN][absent] = np.nan
        wear += skipped * absent
    wear += 5 * ((bad[0] <= numbers) & (numbers < bad[1]))
    times = np.datetime64("2026-03-01T00:00", "ms") + numbers * np.timedelta64(1, "h")
    labels = {"id": [f"P{number}" for number in numbers], "time": times, "tool": tools}
    return pl.DataFrame(labels | readings | {"wear": wear.round(3)}, nan_to_null=True)


def as_file(table):
    return {"file": ("wear.csv", table.write_csv().encode())}


def upload_frame(client, table):
    layout = {"layout": '{"quality": "wear", "higher_is": "worse"}'}
    return accepted(client.post("/v1/datasets", files=as_file(table), data=layout))["id"]


def ask(client, dataset_id, question):
    body = {"dataset_id": dataset_id, "question": question, "settings": QUICK}
    return accepted(client.post("/v1/fits", json=body))["id"]
