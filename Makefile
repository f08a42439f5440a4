PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# The tests start many processes, which should neither compile again nor start thread pools.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2

.PHONY: demo test quick check format browser servers constraints release-fixtures

demo: .venv/.installed
	$(BIN)/linecause serve --demo

test: check browser servers
	$(PYTEST) --dist loadfile

# The checks, and the tests that start no server or browser.
quick: check
	$(PYTEST) --dist worksteal --quick -q

check: .venv/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.installed-dev
	$(BIN)/ruff check --fix
	$(BIN)/ruff format

browser: .venv/.installed-dev
	@sh .ci/install-chromium

servers:
	@sh .ci/install-servers
	@sh .ci/install-generator

# Run once for each release: later ones are tested against what it writes.
release-fixtures: .venv/.installed-dev
	$(BIN)/python -m tests.promises.record

# Pins what is installed in .venv now.
constraints:
	{ echo "# The tested versions; written by 'make constraints'."; \
	  $(BIN)/python -m pip list --format freeze --exclude-editable --exclude pip \
	    --exclude setuptools --disable-pip-version-check; } > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing linecause into .venv"
	@$(INSTALL) --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing linecause and its test tools into .venv"
	@$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/.installed
