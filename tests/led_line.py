"""Simulated lines whose results have leads."""

from dataclasses import replace

import numpy as np
import polars as pl

from linecause.engine.schema.lead import Lead
from linecause.service.fits.service import get_fit
from tests.small_line import accepted
from tests.tooled_line import as_file, frame

RATIO = "scrap ratio"
WEAK = Lead(
    columns=["F1.gap [mm]"], description="Chance could give it.", reason="weak", chance=0.41
)
DRIFTING = replace(WEAK, description="It drifts as wear does.", reason="drift")
FOLLOWING = Lead(columns=[RATIO], description="It may be a result.", reason="may_follow_quality")


def charged(n=200, first=0):
    """Wear follows the share of scrap in the charge, which is named like a result."""
    table = frame(n, first=first, limit=0, tool=0)
    ratio = np.random.default_rng(first + 1).uniform(10, 30, n).round(2)
    wear = (table["wear"] + 0.25 * ratio).round(3)
    return table.drop("wear").with_columns(pl.Series(RATIO, ratio), wear=wear)


def upload_charged(client, table):
    layout = {"layout": '{"quality": "wear", "higher_is": "worse"}'}
    dataset = accepted(client.post("/v1/datasets", files=as_file(table), data=layout))
    assert {column["name"]: column["role"] for column in dataset["columns"]}[RATIO] == "outcome"
    return dataset["id"]


def give_leads(context, fit_id, *leads):
    """Replaces those of a stored result."""
    with context.database.write() as session:
        fit = get_fit(session, fit_id)
        fit.result = fit.result | {"leads": [vars(lead) for lead in leads]}
