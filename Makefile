# Each target makes the virtual environment and installs what it needs, the first time.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist worksteal

.PHONY: demo test test-all lint bench

demo: .venv/with-plot
	$(BIN)/python examples/demo.py build/demo.png

test: .venv/with-test
	$(PYTEST) -m "not slow"

test-all: .venv/with-test
	XLA_FLAGS= $(PYTEST)

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy jboot
	$(BIN)/lint-imports

bench: .venv/with-bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
