"""Upload a real kiln's data, fit it and read the result, with real servers in both set-ups."""

import json
import shutil

import pytest

from linecause import demo
from tests.small_line import accepted
from tests.system.recipes import follow
from tests.system.servers import Api, linecause
from tests.system.setups import Setup, deployed, embedded

LAYOUT = json.dumps(
    {
        "quality": "quality",
        "pattern": "T_data_{stage}_{variable}",
        "covariates": ["H_data", "AH_data"],
        "ignore": ["quality_preds"],
    }
)


@pytest.fixture(scope="module")
def analyzed(shared_data):
    run = linecause("analyze", shared_data / "kiln.csv", "--layout", LAYOUT, "--json")
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def restore_sqlite(setup, folder):
    copy = folder / "backup.db"
    assert linecause("backup", copy, data_dir=setup.api.config["data_dir"]).returncode == 0
    (folder / "restored").mkdir()
    shutil.copy(copy, folder / "restored" / "linecause.db")
    return {"data_dir": folder / "restored"}


def restore_postgres(setup, folder):
    restored = setup.postgres.new_database()
    follow("Backing Postgres up by hand", setup.postgres, setup.api.config["database_url"], folder)
    follow("Restoring Postgres by hand", setup.postgres, restored, folder)
    return {"database_url": restored}


@pytest.mark.parametrize(
    ("start", "restore"), [(embedded, restore_sqlite), (deployed, restore_postgres)]
)
def test_the_kilns_causes_are_found_and_survive_a_restart_and_a_restore(
    start, restore, shared_data, analyzed, tmp_path
):
    with start(workers=2) as setup:
        with (shared_data / "kiln.csv").open("rb") as file:
            upload = setup.http.post("/v1/datasets", files={"file": file}, data={"layout": LAYOUT})
        request = {"dataset_id": accepted(upload)["id"]}
        fit = accepted(setup.http.post("/v1/fits", json=request, headers={"Prefer": "wait=80"}))

        result = fit["result"]
        stages = sorted(result["stages"], key=lambda s: (-s["selection_rate"], -s["importance"]))
        named = {stage["name"] for stage in stages if stage["crucial"]}
        assert stages[0]["name"] == "3"
        assert {"3", "5", "1"} <= named and "4" not in named
        assert all(cell["effect"] < 0 for cell in result["cells"] if cell["stage"] == "3")
        assert result == analyzed

        restored = restore(setup, tmp_path)
        assert setup.api.stop() == 0
        for server in filter(None, (setup.postgres, setup.redis)):
            server.stop()
            server.start()
        setup.api.start()
        assert setup.ended(fit["id"]) == fit

        with Api(**restored) as api:
            assert Setup(api).ended(fit["id"]) == fit
            again = accepted(api.http.post("/v1/fits", json=request))
            assert Setup(api).ended(again["id"])["result"] == result


def test_the_demo_recovers_its_planted_causes_and_is_loaded_once():
    with Api("--demo") as api:
        (queued,) = accepted(api.http.get("/v1/fits"))["items"]
        causes = Setup(api).ended(queued["id"])["result"]["findings"]
        found = {name for each in causes if each["status"] == "cause" for name in each["columns"]}
        assert found == {cause.column for cause in demo.CAUSES}
        assert f"{api.url}/fits/{queued['id']}" in api.log()

        api.stop()
        api.start()
        (dataset,) = accepted(api.http.get("/v1/datasets"))["items"]
        assert "simulated" in dataset["name"].lower()
        assert (dataset["n_products"], len(dataset["variables"]), len(dataset["stages"])) == (
            490,
            9,
            7,
        )
        assert len(accepted(api.http.get("/v1/fits"))["items"]) == 1
