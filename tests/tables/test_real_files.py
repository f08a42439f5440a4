"""The public data sets, read with as little help as a newcomer would give."""

import numpy as np
import pytest

from linecause.engine import Settings, diagnose
from tests.tables.exports import beside, read, said

QUICK = Settings(resamples=20)
LDPE_QUALITIES = ["Conv", "Mn", "Mw", "LCB", "SCB"]


def crucial(selections):
    return [s.name for s in sorted(selections, key=lambda s: -s.importance) if s.crucial]


@pytest.mark.parametrize("prediction", [b"quality_preds", b"q2"])
def test_kiln_leaves_out_the_index_and_the_prediction_under_any_name(shared_data, prediction):
    table = read((shared_data / "kiln.csv").read_bytes().replace(b"quality_preds", prediction))
    assert table.products.x.shape == (5837, 3, 5)
    assert table.layout.pattern == "T_data_{stage}_{variable}"
    assert list(beside(table.products)) == ["H_data", "AH_data"]
    assert prediction.decode() in said(table)["possible_leak"]
    assert "row index" in said(table)["column_ignored"]


def test_robot_grasp(shared_data):
    table = read((shared_data / "robot-grasp.csv").read_bytes(), quality="outcome", good="normal")
    assert table.products.x.shape == (88, 6, 15)
    assert table.products.stages == tuple(str(step) for step in range(1, 16))
    assert table.products.quality.values.sum() == 67
    assert "'obstruction' (34)" in said(table)["defect_classes"]
    assert diagnose(table.products, QUICK).data.n_products == 88


@pytest.mark.parametrize("quality", LDPE_QUALITIES)
def test_ldpe_never_blames_one_quality_for_another(shared_data, quality):
    products = read((shared_data / "ldpe.csv").read_bytes(), quality=quality).products
    assert products.variables == ("Tmax", "Tout", "Tcin", "z", "Fi", "Fs")
    assert products.stages == ("1", "2")
    assert list(beside(products)) == ["Tin", "Press"]


def test_ldpe_runs(shared_data):
    products = read((shared_data / "ldpe.csv").read_bytes(), quality="Conv").products
    assert "2" in crucial(diagnose(products, QUICK).stages)


def test_nylon_traces_with_planted_quality_in_a_second_file(shared_data):
    rows = np.loadtxt(shared_data / "nylon.csv", delimiter=",", skiprows=1)
    batches = np.unique(rows[:, 0])
    cause = np.array([rows[(rows[:, 0] == b) & (rows[:, 1] == 3), 6].mean() for b in batches])
    noise = np.random.default_rng(0).normal(size=len(batches))
    planted = (cause - cause.mean()) / cause.std() + 0.3 * noise
    lab = [["batch_id", "viscosity"], *zip(batches.astype(int), planted, strict=True)]
    products = read((shared_data / "nylon.csv").read_bytes(), lab).products
    assert products.x.shape == (57, 9, 5)
    np.testing.assert_allclose(products.x[:, products.variables.index("Tag06"), 2], cause)
    named = [
        (c.variable, c.stage)
        for cause in diagnose(products, QUICK).causes
        for c in (cause, *cause.look_alikes)
    ]
    assert ("Tag06", "3") in named
