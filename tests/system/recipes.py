"""Following a recipe of docs/deploy.md against a private Postgres.

No container runs: `docker compose` is a shell function that runs a service's command as a process.
"""

import re
import subprocess
from pathlib import Path

from tests.system.servers import LINECAUSE, environment

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs" / "deploy.md").read_text()
COMPOSE = """
docker() {
    case "$*" in
    "compose exec -T postgres "*) shift 4; "$@" ;;
    "compose run --rm migrate") linecause migrate ;;
    "compose build" | "compose stop api worker" | "compose up --detach"*) ;;
    *) return 1 ;;
    esac
}
"""


def follow(heading, server, url, folder):
    script = re.search(r"```sh\n(.*?)```", MANUAL.partition(f"### {heading}\n")[2], re.DOTALL)[1]
    variables = environment({"database_url": url})
    variables |= {"PGHOST": "127.0.0.1", "PGPORT": str(server.port)}
    variables["PATH"] = f"{server.binaries}:{Path(LINECAUSE).parent}:{variables['PATH']}"
    command = ["sh", "-ec", COMPOSE + script]
    ran = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
