PYTHON ?= python3
BIN := .venv/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal
QUICK := tests/stored tests/switch tests/files tests/matching tests/world tests/envs tests/lp tests/heuristics tests/cli tests/mdp/test_wider.py

.PHONY: bench test test-slow test-all lint docs libraries lowest mutants results

bench: .venv/base
	$(BIN)/qswitch bench k4 fragile-path --policy lp1 lp2 lp-priced max-weight priced generalist \
		--load 0.3 0.6 0.9 --replications 4

test: .venv/dev
	$(PYTEST) -m "not slow and not libraries"

test-slow: .venv/dev
	$(PYTEST) -m slow

test-all: .venv/dev
	$(PYTEST)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/dev
	$(BIN)/zensical build --clean --strict

libraries: .venv/dev
	$(BIN)/pip install -q -c constraints.txt "minari[create,hdf5]" torchrl torch_geometric
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -m libraries tests/libraries

lowest:
	$(PYTHON) -m venv .venv/lowest
	$(PYTHON) -c 'import tomllib; listed = tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"]; print(*(each.split(",")[0].replace(">=", "==") for each in listed), sep="\n")' > .venv/lowest/pins.txt
	.venv/lowest/bin/pip install -q -c .venv/lowest/pins.txt -e . hypothesis moviepy pytest pytest-xdist
	OMP_NUM_THREADS=1 NUMBA_CACHE_DIR=$(CURDIR)/.venv/lowest/cache .venv/lowest/bin/pytest -q -n 2 -m "not slow" $(QUICK)

mutants: .venv/dev
	$(BIN)/pip install -q mutmut
	rm -rf mutants
	OMP_NUM_THREADS=1 $(BIN)/mutmut run
	$(BIN)/mutmut results

results: .venv/dev
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.leaderboard.published 3
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.leaderboard.published validation
	$(BIN)/python -m benchmarks.leaderboard.unseen
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.leaderboard
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.studies.paper_range
	$(BIN)/python -m benchmarks.pages

.venv/base: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/dev: .venv/base constraints.txt
	$(BIN)/pip install -q -c constraints.txt -e ".[rl,cluster,dev]"
	touch $@
