PYTHON ?= python3
BIN := .venv/bin
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint pytest docs gpu-check

demo: .venv/installed
	$(BIN)/dissensus demo

test: .venv/installed-dev
	$(MAKE) --no-print-directory -j 2 lint pytest

quick: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

pytest: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

gpu-check: .venv/installed-dev
	$(BIN)/python benchmarks/gpu_check.py

docs: .venv/installed-dev
	$(BIN)/python scripts/reference.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

# pip would compile every file, and most are never used. Python compiles the others as it first imports them.
.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -e '.[dev]'
	$(BIN)/python -c 'import dissensus.workflows.train, dissensus.workflows.evaluate'
	touch $@ .venv/installed
