import json

import pytest
from typer.testing import CliRunner

from linecause.cli.keys import keys
from linecause.service.keys.secrets import new_key
from tests.service.webhooks.receiver import Receiver
from tests.small_line import accepted, refused
from tests.system.servers import Api, wait_for


@pytest.fixture
def run(tmp_path):
    return lambda *words: CliRunner().invoke(keys, [*words, "--data-dir", str(tmp_path / "store")])


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}


def test_a_key_is_created_listed_and_revoked(run, client):
    made = run("create", "MES [line 2]", "--scope", "read")
    secret = made.stdout.strip()
    assert "every request" in made.stderr
    assert "never" in run("list").stdout
    assert client.get("/v1/fits", headers=bearer(secret)).status_code == 200
    assert refused(client.post("/v1/fits", headers=bearer(secret))) == (403, "insufficient_scope")
    [listed] = json.loads(run("list", "--json").stdout)
    assert (listed["name"], listed["scope"], listed["revoked_at"]) == ("MES [line 2]", "read", None)
    assert listed["last_used_at"] > listed["created_at"]

    assert "stays closed" in run("revoke", listed["id"]).stderr
    assert "revoked" in run("list").stdout
    assert refused(client.get("/v1/fits", headers=bearer(secret))) == (401, "invalid_key")


def test_a_name_revokes_a_key_only_when_it_is_plain_which(run):
    run("create", "mes"), run("create", "mes")
    old, new = (key["id"] for key in json.loads(run("list", "--json").stdout))
    refusal = run("revoke", "mes")
    assert (refusal.exit_code, f"{old}, {new}" in refusal.stderr) == (2, True)
    assert run("revoke", old).stderr == ""
    assert new in run("revoke", "mes").stdout
    assert run("revoke", "erp").exit_code == 2


def test_the_wrong_folder_and_an_unprintable_name_are_refused(run, tmp_path):
    for words in (["list"], ["revoke", "mes"], ["create", "\x1b[2Jmes"]):
        assert run(*words).exit_code == 2
    assert not (tmp_path / "store").exists()


def test_no_secret_reaches_the_log_and_no_key_the_disk(run, tmp_path):
    secret, wrong = run("create", "ops", "--scope", "admin").stdout.strip(), new_key()
    config = {"data_dir": tmp_path / "store", "log_level": "debug", "tick_seconds": 0.05}
    with Receiver() as receiver, Api(webhook_hosts=receiver.host, **config) as api:
        api.http.headers.update(bearer(secret))
        receiver.statuses = [500]
        body = {"url": f"{receiver.url}?token=receivers-own-token"}
        webhook = accepted(api.http.post("/v1/webhooks", json=body))
        accepted(api.http.post(f"/v1/webhooks/{webhook['id']}/ping"))
        api.http.get("/v1/fits", headers=bearer(wrong))
        api.http.get(f"/v1/fits/{secret}", params={"key": secret}, headers={"X-Request-Id": secret})
        wait_for(lambda: "answered 500" in api.log(), "the failed delivery to be logged")
        api.stop()
        log = api.log()
    assert "/v1/fits/lck_***" in log
    assert [s for s in (secret, wrong, webhook["secret"], "receivers-own-token") if s in log] == []
    stored = b"".join(file.read_bytes() for file in (tmp_path / "store").glob("linecause.db*"))
    assert webhook["id"].encode() in stored
    assert secret.encode() not in stored
