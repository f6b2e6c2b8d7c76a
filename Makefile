PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo install test lint format bench constraints

demo: install
	@exec $(BIN)/hazmon demo $(ARGS)

# Byte code is what a wheel's installation would have. Without it, where Python may not write any, each start is slow.
install: $(VENV)/.installed
	@$(BIN)/python -m compileall -q models adapters monitor dashboards/*.py dashboards/console dashboards/grafana

test: install $(VENV)/.tests-installed
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: $(VENV)/.lint-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

format: $(VENV)/.lint-installed
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

# All of them, or some: make bench ONLY="engine node_red"
bench: install $(VENV)/.tests-installed
	$(BIN)/python -m tests.benchmarks $(ONLY)

# Pins the newest versions that pyproject.toml allows, for every platform and Python that it supports.
constraints: $(VENV)/.lint-installed
	$(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hazmon needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing hazmon into $(VENV)"
	$(PIP) --constraint constraints.txt --editable .
	@touch $@

# Not every platform has the peers. The tests that compare with a missing one are skipped, except in CI.
$(VENV)/.tests-installed: $(VENV)/.installed
	$(PIP) --constraint constraints.txt --editable '.[test]'
	-$(PIP) --constraint constraints.txt --editable '.[peers]'
	@# A real Sparkplug client. It needs an older paho, so it stays apart.
	-$(PIP) --upgrade --no-warn-conflicts --target $(VENV)/sparkplug pysparkplug==0.6.1
	@touch $@

$(VENV)/.lint-installed: $(VENV)/.installed
	$(PIP) --constraint constraints.txt --editable '.[lint]'
	@touch $@
