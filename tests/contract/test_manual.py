"""docs/api.md is run as it stands, and lists every error code."""

import ast
import re
import shlex
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

from tests.system.servers import LINECAUSE, Api, environment

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```$", MANUAL, re.DOTALL | re.MULTILINE)


def test_the_recipes_work_against_a_real_server(tmp_path):
    store = tmp_path / "store"
    (tmp_path / "recipes.py").write_text("\n".join(blocks("python")), encoding="utf-8")
    script = "\n".join([*blocks("sh"), "echo", f"{shlex.quote(sys.executable)} recipes.py"])
    with Api(data_dir=store, webhook_hosts="127.0.0.1", tick_seconds=0.1) as api:
        variables = environment({"data_dir": store}) | {"API_URL": api.url, "NO_PROXY": "*"}
        variables["PATH"] = f"{Path(LINECAUSE).parent}:{variables['PATH']}"
        ran = subprocess.run(
            ["sh", "-ec", script],
            cwd=tmp_path,
            env=variables,
            capture_output=True,
            text=True,
            timeout=180,
        )
    assert ran.returncode == 0, ran.stderr
    for line in (
        r"Now associated with width defects: .*F3.strip tension",
        r"Named by both fits: .*F3.strip tension",
        r"After F1, expect \d+% width defects",
        r"Stored: 15.2 MPa, quality 0.305",
        r"Flagged: .*F3.strip tension",
        r"strip tension at F3: 15.2, typically 9.9",
        r"strip tension at F3 is outside",
        r"491 strips have quality",
    ):
        assert re.search(f"^{line}", ran.stdout, re.MULTILINE), ran.stdout[-2000:]
    assert (tmp_path / "causes.xlsx").read_bytes().startswith(b"PK")

    [query] = blocks("sql")
    with closing(sqlite3.connect(store / "linecause.db")) as database:
        rows = database.execute(query).fetchall()
    assert [rate > 0.5 for _, variable, rate in rows if variable == "strip tension"] == [True, True]


def test_every_code_that_the_api_raises_is_listed():
    sources = [
        path
        for path in (ROOT / "app").rglob("*.py")
        if ROOT / "app/linecause/web" not in path.parents
    ]
    calls = [
        node
        for path in sources
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Problem"
    ]
    codes = {call.args[1].value for call in calls if isinstance(call.args[1], ast.Constant)}
    assert "rate_limited" in codes
    assert codes - set(re.findall(r"`(\w+)`", MANUAL.partition("## Errors")[2])) == set()
