"""Small simulated lines, written as the files that a user would upload."""

import csv
import io

import numpy as np

VARIABLES = ("force", "speed", "temperature")
STAGES = ("S1", "S2", "S3", "S4")
HOSTILE = "<script>window['broken']=1</script>"


def simulate(n=300, shape=(3, 4), effect=2.0, seed=0):
    """Readings, and a quality value that rises with the second variable at the third stage."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(n, *shape))
    return np.round(100 + 5 * z, 2), np.round(50 + effect * z[:, 1, 2] + rng.normal(size=n), 2)


def stepped(n=400, seed=0):
    """Quality steps once, and the second variable at the third stage steps with it."""
    x, quality = simulate(n, effect=0, seed=seed)
    x[n * 5 // 8 :, 1, 2] += 15
    quality[n * 5 // 8 :] += 3
    return x, quality


def as_csv(header, rows):
    text = io.StringIO()
    csv.writer(text).writerows([header, *rows])
    return text.getvalue().encode()


def wide_csv(x, variables=VARIABLES, stages=STAGES, first=0, **columns):
    """One row a product, with `columns` after the readings."""
    header = ["id", *(f"{s}.{v}" for v in variables for s in stages), *columns]
    rows = [
        [f"P{first + k:04}", *readings.ravel(), *(values[k] for values in columns.values())]
        for k, readings in enumerate(x)
    ]
    return as_csv(header, rows)


def as_arrays(x, quality, variables=VARIABLES, stages=STAGES, **more):
    """The JSON body of a dataset."""
    named = {"variables": list(variables), "stages": list(stages)}
    return named | {"x": x.tolist(), "y": quality.tolist()} | more


def start_fit(http, body, wait=False, **settings):
    """Stores a dataset and queues its fit through the API; returns the fit."""
    dataset = http.post("/v1/datasets", json=body).raise_for_status().json()
    request = {"dataset_id": dataset["id"], "settings": {"resamples": 20} | settings}
    headers = {"Prefer": "wait=60"} if wait else {}
    return http.post("/v1/fits", json=request, headers=headers).raise_for_status().json()
