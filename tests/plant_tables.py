"""A simulated plant whose stations log apart. Strength follows the oven's temperature alone."""

import io
import zipfile

import numpy as np
import polars as pl

CAUSE = "temperature"
QUICK = {"resamples": 10}


def frames(n=120, *, first=0, effect=3.0):
    """The oven calls the batch `Charge`, lists its rows in another order, and has two more."""
    random = np.random.default_rng(first + 3)
    ids = [f"B{number:04}" for number in range(first, first + n)]
    speed, torque, heat, draught, noise = random.normal(size=(5, n + 2)).round(3)
    oven = {"Charge": [*ids, "TRIAL-1", "TRIAL-2"], CAUSE: 180 + heat, "draught": 9 + draught}
    return {
        "mixer": pl.DataFrame({"batch": ids, "speed": 60 + speed[:n], "torque": 20 + torque[:n]}),
        "oven": pl.DataFrame(oven).sample(fraction=1, shuffle=True, seed=1),
        "lab": pl.DataFrame({"batch": ids, "strength": (50 + effect * heat + noise)[:n]}),
    }


def stray():
    """A table that shares nothing with the others."""
    random = np.random.default_rng(9)
    tickets = [f"ticket-{letter}{number}" for letter in "xyz" for number in range(10)]
    return pl.DataFrame({"ticket": tickets, "minutes": random.uniform(5, 90, 30).round(2)})


def files(tables):
    return {f"{name}.csv": frame.write_csv().encode() for name, frame in tables.items()}


def write(folder, tables):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files(tables).items():
        (folder / name).write_bytes(content)
    return [folder / name for name in files(tables)]


def zipped(tables):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in files(tables).items():
            archive.writestr(name, text)
    return content.getvalue()
