"""A wheel and a git URL each give a working command outside the checkout."""

import ast
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from tests.small_line import accepted
from tests.system.servers import Api
from tests.system.setups import Setup

ROOT = Path(__file__).parents[2]
PACKAGES = ("app", "migrations", "worker")


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stdout + done.stderr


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
    for name in PACKAGES:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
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
    check = f"import linecause; assert linecause.__file__.startswith({str(installed)!r})"
    run(home / "bin" / "python", "-c", check, cwd=tmp_path)

    with Api("--demo", program=home / "bin" / "linecause") as api:
        (fit,) = accepted(api.http.get("/v1/fits"))["items"]
        assert Setup(api).ended(fit["id"])["verdict"] == "causes_found"
        for page in (f"/fits/{fit['id']}", "/docs"):
            assets = re.findall(r'(?:src|href)="(/static[^"]+)"', api.http.get(page).text)
            assert assets
            assert all(api.http.get(asset).is_success for asset in assets)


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
