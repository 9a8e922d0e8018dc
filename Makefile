PYTHON ?= python3
# The folder with ieee123/ and elia_2019/; docs/contributing.md says where to get them.
DATA ?= ../shared/data
BIN := .venv/bin
# The arrays are too small to gain from BLAS threads, which would also blur the timings.
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test test-oldest lint paper bench grids days reliability backtest unseen orders actions tables quantiles tutorials opendss fleet meters planted three-phases

demo: .venv/.base
	@$(BIN)/pp-drcc demo --out demo

test: .venv/.extras
	$(BIN)/pytest -q -n 2 --dist worksteal

# The tutorials and the manual's examples are left out: they print figures of the current versions.
CORE_TESTS ?= tests --ignore tests/test_tutorials.py --ignore tests/test_docs.py

test-oldest: .venv-oldest/.pinned
	.venv-oldest/bin/pytest -q -n 2 --dist worksteal $(CORE_TESTS)

lint: .venv/.extras
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: .venv/.extras
	$(BIN)/python -m benchmarks.paper --data $(DATA)

bench: .venv/.extras
	$(BIN)/python -m benchmarks.speed --data $(DATA)

grids: .venv/.extras
	$(BIN)/python -m benchmarks.stock_grids

days: .venv/.extras
	$(BIN)/python -m benchmarks.days

reliability: .venv/.extras
	$(BIN)/python -m benchmarks.reliability --data $(DATA)

unseen: .venv/.extras
	$(BIN)/python -m benchmarks.unseen

orders: .venv/.extras
	$(BIN)/python -m benchmarks.orders

actions: .venv/.extras
	$(BIN)/python -m benchmarks.actions

backtest: .venv/.extras
	$(BIN)/python -m benchmarks.elia --data $(DATA)

tables: .venv/.extras
	$(BIN)/python -m benchmarks.tables

quantiles: .venv/.extras
	$(BIN)/python -m benchmarks.quantiles --data $(DATA)

opendss: .venv/.extras
	$(BIN)/python -m benchmarks.opendss --data $(DATA)
	$(BIN)/python -m benchmarks.opendss_envelopes --data $(DATA)

fleet: .venv/.extras
	$(BIN)/python -m benchmarks.fleet

meters: .venv/.extras
	$(BIN)/python -m benchmarks.meters --data $(DATA)

planted: .venv/.extras
	$(BIN)/python -m benchmarks.planted

three-phases: .venv/.extras
	$(BIN)/python -m benchmarks.three_phases

tutorials: .venv/.extras
	$(BIN)/python tutorials/refresh.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: setup.cfg | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	@touch $@

.venv/.extras: setup.cfg | $(BIN)/python
	$(BIN)/pip install --quiet -e ".[plot,files,opendss,dask,bench,dev]"
	@touch $@ .venv/.base

.venv-oldest/.pinned: setup.cfg .ci/oldest.py
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) .ci/oldest.py plot files > .venv-oldest/pins.txt
	.venv-oldest/bin/pip install --quiet -r .venv-oldest/pins.txt -e . clarabel cvxpy hypothesis pytest pytest-xdist
	@touch $@
