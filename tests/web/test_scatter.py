"""A fit whose only causes are of scatter goes through the service."""

import numpy as np
import pytest

from tests.web import lines

N = 500


@pytest.fixture(params=["cavity", "S1.force"])
def fitted(request, client, run_jobs):
    random = np.random.default_rng(0)
    x, cavity = lines.simulate(n=N)[0], random.choice(list("ABCD"), N)
    wide = cavity == "C" if request.param == "cavity" else x[:, 0, 0] > np.quantile(x[:, 0, 0], 0.8)
    quality = 20 + 0.01 * random.normal(size=N) * (1 + 3 * wide)
    content = lines.wide_csv(x, cavity=cavity, quality=quality)
    layout = {"layout": '{"row_order": "time", "target": 20}'}
    dataset = client.post("/v1/datasets", files={"file": ("line.csv", content)}, data=layout).json()
    fit = client.post("/v1/fits", json={"dataset_id": dataset["id"], "settings": {"resamples": 9}})
    run_jobs()
    return f"/fits/{fit.json()['id']}", request.param, int(wide.sum())


def test_it_is_shown_listed_exported_and_avoided(client, fitted):
    fit, column, count = fitted
    result = client.get(f"/v1{fit}").json()["result"]
    assert [(f["kind"], f["columns"]) for f in result["findings"]] == [("spread", [column])]
    assert [limit["column"] for limit in result["operating_window"]["limits"]] == [column]
    assert f"standard deviation of quality by {column}" in client.get(fit).text
    behind = client.get(f"/v1{fit}/findings/0/products.csv").text.splitlines()
    assert len(behind) - 1 == pytest.approx(count, abs=5)
    assert "standard_deviation" in client.get(f"/v1{fit}/export.csv?table=evidence").text
    answer = client.post(f"/v1{fit}/what-if", json={"readings": {"cavity": "C"}}).json()
    assert answer["quality"] == pytest.approx(answer["usual_quality"])
    assert "hides the scatter" in answer["cautions"][-1]
    compared = f"/v1{fit}/comparison/{fit.removeprefix('/fits/')}"
    for path in (f"{fit}/findings/0", f"/v1{fit}/export.xlsx", f"/v1{fit}/report", compared):
        assert client.get(path).status_code == 200, path
