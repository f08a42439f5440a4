"""A program for the generated package `mill_client`; it runs in the generator's environment."""

import importlib
import io
import json
import pkgutil
import sys
import time
import zipfile
from pathlib import Path

import mill_client
from mill_client import models
from mill_client.api.datasets import append_products, create_dataset, send_quality
from mill_client.api.fits import create_fit, export_fit_csv, export_fit_excel, list_fits, read_fit
from mill_client.api.monitors import create_monitor, list_monitor_runs
from mill_client.api.scores import score_against_fit, score_against_monitor
from mill_client.types import File

for module in pkgutil.walk_packages(mill_client.__path__, "mill_client."):
    importlib.import_module(module.name)

client = mill_client.AuthenticatedClient(
    sys.argv[1], token="unused", raise_on_unexpected_status=True, httpx_args={"trust_env": False}
)
given = json.loads(Path("given.json").read_text())


def call(operation, *ids, **arguments):
    reply = operation.sync(*ids, client=client, **arguments)
    assert reply is not None and not isinstance(reply, models.ProblemDocument), reply
    return reply


def file(name):
    return File(io.BytesIO(given[name].encode()), f"{name}.csv", "text/csv")


assert call(create_dataset, body=models.Arrays.from_dict(given["arrays"])).n_products == 120
form = models.CreateDatasetFilesBody(file=file("first"), layout=json.dumps(given["layout"]))
dataset = call(create_dataset, body=form, idempotency_key="first")
request = {"dataset_id": dataset.id, "settings": given["settings"]}
queued = call(create_fit, body=models.FitRequest.from_dict(request))
fit = call(read_fit, queued.id, prefer="wait=60")
assert ("gap", "F2") in [(cause.variable, cause.stage) for cause in fit.result.causes]
assert [each.id for each in call(list_fits, dataset_id=dataset.id).items] == [fit.id]

monitor = call(
    create_monitor, body=models.MonitorRequest.from_dict(request | {"every_seconds": 3600})
)
row, more = models.Rows.from_dict(given["row"]), models.Arrays.from_dict(given["more"])
for body, count in ((row, 1), (more, 2), (models.ScoreAgainstFitFilesBody(file=file("later")), 3)):
    assert len(call(score_against_fit, fit.id, body=body).products) == count
for body, count in ((row, 1), (more, 2), (models.AppendProductsFilesBody(file=file("later")), 3)):
    assert call(append_products, dataset.id, body=body).products_added == count
for body in (
    models.QualityArrays(ids=["P0"], y=[1.5]),
    models.Rows.from_dict({"id": "P0", "width": 2.5}),
    models.SendQualityFilesBody(file=file("quality")),
):
    assert call(send_quality, dataset.id, body=body).quality_corrected == 1

for _ in range(600):
    if runs := call(list_monitor_runs, monitor.id).items:
        break
    time.sleep(0.1)
call(read_fit, runs[0].fit_id, prefer="wait=60")
assert len(call(score_against_monitor, monitor.id, body=row).products) == 1

assert "gap,F2" in call(export_fit_csv, fit.id)
assert "xl/workbook.xml" in zipfile.ZipFile(call(export_fit_excel, fit.id).payload).namelist()
assert read_fit.sync("fit_0", client=client).code == "fit_not_found"
print("every call worked")
