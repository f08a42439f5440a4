"""A simulated line that is quick to fit: 3 variables × 3 stages, with a measured quality."""

import numpy as np

VARIABLES = ["gap", "force", "speed"]
STAGES = ["F1", "F2", "F3"]
CAUSE = {"variable": "gap", "stage": "F2"}
QUICK = {"resamples": 10}


def arrays(n=120, *, first=0, effect=2.0, cell=(0, 1)):
    """Products `first` to `first + n` as a JSON body. Quality follows one cell."""
    random = np.random.default_rng(first)
    x = random.normal(size=(n, 3, 3))
    y = 50 + effect * x[:, cell[0], cell[1]] + random.normal(size=n)
    return {
        "variables": VARIABLES,
        "stages": STAGES,
        "ids": [f"P{number}" for number in range(first, first + n)],
        "x": (10 + x).round(4).tolist(),
        "y": y.round(4).tolist(),
    }


def accepted(reply):
    assert reply.is_success, reply.text
    return reply.json()


def refused(reply):
    return reply.status_code, reply.json()["code"]


def upload(client, body=None):
    return accepted(client.post("/v1/datasets", json=body or arrays()))["id"]


def queue_fit(client, dataset_id, **settings):
    body = {"dataset_id": dataset_id, "settings": QUICK | settings}
    return accepted(client.post("/v1/fits", json=body))["id"]
