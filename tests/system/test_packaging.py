"""Each way of installing works outside the checkout, beside a user's own modules."""

import ast
import pkgutil
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import Distribution, packages_distributions
from pathlib import Path

import pytest

from tests.small_line import accepted
from tests.system.servers import LINECAUSE, Api
from tests.system.setups import Setup

ROOT = Path(__file__).parents[2]
PACKAGES = ("app", "migrations", "worker")
COPIED_INTO_IMAGE = [
    name
    for line in re.findall(r"^COPY (?!--from)(.*)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    for name in line.split()[:-1]
]
WEB_AND_DATABASE = {
    *("fastapi", "starlette", "uvicorn", "httpx", "jinja2", "pydantic"),
    *("sqlalchemy", "alembic", "psycopg", "sqlite3", "celery", "redis"),
}
NOTEBOOK = """
import sys
import numpy as np
import linecause

x = np.random.default_rng(0).normal(size=(100, 2, 3))
y = 3 * x[:, 1, 2] + np.random.default_rng(1).normal(size=100)
cause = linecause.diagnose(x, y, settings={"resamples": 10}).causes[0]
assert (cause.variable, cause.stage) == ("2", "3")
print(linecause.__file__, *sys.modules, sep="\\n")
"""


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def add_users_modules(folder):
    for name in PACKAGES:
        (folder / f"{name}.py").write_text(f"raise SystemExit('ran the user\\'s {name}.py')")


def diagnose_in(folder, python):
    """Runs a user's script, and returns the file that `linecause` came from."""
    (folder / "notebook.py").write_text(NOTEBOOK)
    origin, *loaded = run(python, "notebook.py", cwd=folder).splitlines()
    assert "numpy" in loaded
    assert not WEB_AND_DATABASE & set(loaded)
    return Path(origin)


def as_wheel(source):
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source)
    return next(source.glob("dist/*.whl"))


def as_git_url(source):
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=0"]
    run("git", *author, "commit", "-m", "Test", cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_an_installed_copy_migrates_fits_and_serves_its_pages(package, tmp_path):
    source, home = tmp_path / "source", tmp_path / "venv"
    source.mkdir()
    for name in (*COPIED_INTO_IMAGE, ".gitignore"):
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, source)
    venv.create(home)
    # The dependencies are borrowed, which needs no network. The checkout is not: a folder named
    # in a .pth file does not have its own .pth files read.
    (installed,) = home.glob("lib/*/site-packages")
    (installed / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    flags = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    run(home / "bin" / "python", "-m", "pip", "install", *flags, package(source), cwd=tmp_path)

    for file in (path for name in PACKAGES for path in (source / name).rglob("*.*")):
        assert (installed / Path(*file.relative_to(source).parts[1:])).is_file()
    shutil.rmtree(source)
    (record,) = installed.glob("linecause-*.dist-info")
    top_level = {file.parts[0] for file in Distribution.at(record).files if file.parts[0] != ".."}
    assert {name for name in top_level if not name.startswith("linecause")} == set()

    add_users_modules(tmp_path)
    assert diagnose_in(tmp_path, home / "bin" / "python").is_relative_to(installed)

    api = Api("--demo", program=home / "bin" / "linecause")
    add_users_modules(api.folder)
    with api:
        (fit,) = accepted(api.http.get("/v1/fits"))["items"]
        assert Setup(api).ended(fit["id"])["verdict"] == "causes_found"
        for page in (f"/fits/{fit['id']}", "/docs"):
            assets = re.findall(r'(?:src|href)="(/static[^"]+)"', api.http.get(page).text)
            assert assets
            assert all(api.http.get(asset).is_success for asset in assets)


def test_the_editable_install_that_make_creates_works_too(tmp_path):
    roots = [str(ROOT / name) for name in PACKAGES]
    importable = [module.name for module in pkgutil.iter_modules(roots)]
    assert sorted(importable) == ["linecause", "linecause_migrations", "linecause_worker"]
    add_users_modules(tmp_path)
    assert diagnose_in(tmp_path, sys.executable).is_relative_to(ROOT / "app")
    run(LINECAUSE, "migrate", "--data-dir", "store", cwd=tmp_path)
    assert (tmp_path / "store" / "linecause.db").is_file()


def test_the_image_is_sent_what_it_copies_and_nothing_else():
    everything, *rules = (ROOT / ".dockerignore").read_text().split()
    assert everything == "*"
    assert {rule[1:] for rule in rules if rule.startswith("!")} == set(COPIED_INTO_IMAGE)


def test_the_source_imports_only_what_an_installation_brings():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"]}
    declared |= {"kombu", "starlette", "pydantic-core", "markupsafe"}  # Parts of those above.
    imported = set()
    for file in (path for name in PACKAGES for path in (ROOT / name).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    providers = packages_distributions()
    outside = imported - {
        "linecause",
        "linecause_migrations",
        "linecause_worker",
        *sys.stdlib_module_names,
    }
    assert {providers[name][0].lower().replace("_", "-") for name in outside} <= declared
