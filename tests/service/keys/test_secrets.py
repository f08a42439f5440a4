import json

import pytest

from linecause.service.keys.secrets import new_cookie, new_key, new_signing_secret, redact


@pytest.mark.parametrize("make", [new_key, new_cookie, new_signing_secret])
def test_a_secret_is_cut_from_a_log_line_which_stays_json(make):
    secret = make()
    line = json.dumps({"path": f"/v1/fits/{secret}", "error": f"header\n{secret}"})
    hidden = secret.split("_")[0] + "_***"
    assert json.loads(redact(line)) == {"path": f"/v1/fits/{hidden}", "error": f"header\n{hidden}"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("postgresql://me:p@ss@db:5432/x failed", "postgresql://me:***@db:5432/x failed"),
        ("redis://:hunter2@cache/0", "redis://:***@cache/0"),
        ("host=db password=hunter2 user=me", "host=db password=*** user=me"),
        ("http://localhost:8000/v1/fits", "http://localhost:8000/v1/fits"),
    ],
)
def test_passwords_are_cut_from_connection_strings(text, expected):
    assert redact(text) == expected
