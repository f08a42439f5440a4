"""openapi-python-client makes a whole client of the live document, and that client works."""

import itertools
import json
import os
import shutil
import subprocess
from pathlib import Path

from tests.small_line import QUICK, STAGES, VARIABLES, arrays
from tests.system.servers import Api

ROOT = Path(__file__).parents[2]
TOOLS = ROOT / ".venv" / "generator" / "bin"


def rows(count, first):
    body = arrays(count, first=first)
    columns = [f"{stage}.{variable}" for variable in VARIABLES for stage in STAGES]
    return [
        {"id": name, "width": y} | dict(zip(columns, itertools.chain(*x), strict=True))
        for name, x, y in zip(body["ids"], body["x"], body["y"], strict=True)
    ]


def csv(table):
    return "\n".join(",".join(map(str, line)) for line in [table[0], *(r.values() for r in table)])


def run(*command, cwd):
    variables = os.environ | {"PATH": f"{TOOLS}{os.pathsep}{os.environ['PATH']}"}
    ran = subprocess.run(
        command, cwd=cwd, env=variables, capture_output=True, text=True, timeout=300
    )
    assert ran.returncode == 0, (ran.stdout + ran.stderr)[-4000:]
    return ran.stdout + ran.stderr


def test_a_client_is_generated_with_no_warning_and_does_the_whole_job(tmp_path):
    run("sh", ".ci/install-generator", cwd=ROOT)
    given = {
        "arrays": arrays(),
        "layout": {"quality": "width", "product": "id"},
        "settings": QUICK,
        "first": csv(rows(120, 0)),
        "row": rows(1, 200)[0],
        "more": arrays(2, first=300),
        "later": csv(rows(3, 400)),
        "quality": "id,width\nP0,3.5\n",
    }
    (tmp_path / "given.json").write_text(json.dumps(given))
    program = shutil.copy(Path(__file__).with_name("use_generated_client.py"), tmp_path)
    with Api(tick_seconds=0.1) as api:
        (tmp_path / "openapi.json").write_bytes(api.http.get("/openapi.json").content)
        options = ["--path=openapi.json", "--meta=none", "--output-path=mill_client"]
        said = run("openapi-python-client", "generate", "--fail-on-warning", *options, cwd=tmp_path)
        assert "warning" not in said.lower()
        assert "every call worked" in run(TOOLS / "python", program, api.url, cwd=tmp_path)
