# Each target makes the virtual environment and installs what it needs, the first time.
PYTHON ?= python3
VENV ?= .venv
# With EXTRAS=test-torch, the tests of PyTorch's tensors run too.
EXTRAS ?= test
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist worksteal

# pip compiles no bytecode, which halves an install, so Python must keep that of the modules it uses.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all test-lowest lint docs bench

demo: $(VENV)/with-plot
	$(BIN)/python examples/demo.py build/demo.png

test: $(VENV)/with-$(EXTRAS)
	$(PYTEST) -m "not slow"

test-all: $(VENV)/with-$(EXTRAS)
	$(PYTEST)

test-lowest:
	mkdir -p build
	$(PYTHON) .ci/lowest.py >build/lowest.txt
	$(MAKE) test VENV=build/lowest PINS="--constraint build/lowest.txt"

lint: $(VENV)/with-lint
	$(BIN)/ruff check . .ci
	$(BIN)/ruff format --check . .ci
	$(BIN)/mypy jboot
	$(BIN)/lint-imports

docs: $(VENV)/with-docs
	$(BIN)/mkdocs build --strict --config-file .ci/mkdocs.yml

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks
	$(BIN)/python -m benchmarks.clusterers

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile $(PINS) --editable ".[$*]"
	touch $@
