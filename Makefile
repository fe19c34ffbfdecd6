PYTHON ?= python3
BIN := .venv/bin
QUICK := tests/released tests/switch tests/files tests/matching tests/world tests/envs tests/lp tests/heuristics tests/cli tests/mdp/test_wider.py

.PHONY: bench test lint docs libraries lowest results

bench: .venv/base
	$(BIN)/qswitch bench fragile-path ghz-square --load own --replications 4 \
		--policy lp1 --policy max-weight --policy priced

test: .venv/dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/dev
	$(BIN)/mkdocs build --strict --quiet

libraries: .venv/dev
	$(BIN)/pip install -q -c constraints.txt "minari[create,hdf5]" torchrl
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -m libraries tests/libraries

lowest:
	$(PYTHON) -m venv .venv/lowest
	$(PYTHON) -c 'import tomllib; listed = tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"]; print(*(each.replace(">=", "==") for each in listed), sep="\n")' > .venv/lowest/pins.txt
	.venv/lowest/bin/pip install -q -c .venv/lowest/pins.txt -e . moviepy pytest pytest-xdist
	OMP_NUM_THREADS=1 NUMBA_CACHE_DIR=$(CURDIR)/.venv/lowest/cache .venv/lowest/bin/pytest -q -n 2 $(QUICK)

results: .venv/base
	$(BIN)/python benchmarks/results.py

.venv/base: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/dev: .venv/base constraints.txt
	$(BIN)/pip install -q -c constraints.txt -e ".[rl,cluster,dev]"
	touch $@
