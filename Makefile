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

# The pip that comes with Python can be old, and is then slower to install torch.
$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile 'pip>=25.1'

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

# pip compiles on one core only. Some packages hold files for a newer Python, which do not compile and are not used.
# Little of what SELDOM matches is ever imported, and Python compiles that when it is.
SELDOM := /(tests|testing|pip|mypyc?|debugpy|sqlalchemy|fontTools|lexers|pytorch_lightning|backend|transformers)/
.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -e '.[dev]'
	$(BIN)/python -m compileall -qq -j 0 -x '$(SELDOM)' .venv/lib src || true
	touch $@ .venv/installed
