PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench accuracy figures

# The stamps are out of date when the dependencies change.
.venv/base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/dev .venv/bench: .venv/%: .venv/base
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[$*]"
	touch $@

demo: .venv/base
	$(BIN)/lstinv report models/examples/web-server.toml

test: .venv/dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/bench
	$(BIN)/python -m benchmarks

accuracy: .venv/bench
	$(BIN)/python -m benchmarks.accuracy docs/choosing-a-method.md

figures: .venv/base
	for script in docs/figures/*.py; do $(BIN)/python $$script figures || exit 1; done
