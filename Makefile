PYTHON ?= python3
BIN := .venv/bin

.PHONY: bench test lint results

bench: .venv/base
	$(BIN)/qswitch bench

test: .venv/dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

results: .venv/base
	$(BIN)/python benchmarks/results.py

.venv/base: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/dev: .venv/base constraints.txt
	$(BIN)/pip install -q -c constraints.txt -e ".[rl,cluster,dev]"
	touch $@
