PYTHON ?= python3
# The folder with ieee123/ and elia_2019/; docs/contributing.md says where to get them.
DATA ?= ../shared/data
BIN := .venv/bin
# The arrays are too small to gain from BLAS threads, which would also blur the timings.
export OPENBLAS_NUM_THREADS := 1

# Benchmarks that are named after their module, without and with the third-party data.
PLAIN := days unseen orders actions tables fleet planted
WITH_DATA := calibration connection feeders hosting methods paper reliability quantiles meters

.PHONY: demo docs test test-oldest lint tutorials bench grids backtest opendss three-phases $(PLAIN) $(WITH_DATA)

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

# A broken link or anchor, or a page that is not listed, fails the build.
docs: .venv/.extras
	rm -rf build/manual build/site site && mkdir -p build/manual
	cp -R docs tutorials docs/site/* build/manual
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/manual/.doctrees build/manual build/site
	mv build/site site

$(PLAIN): .venv/.extras
	$(BIN)/python -m benchmarks.$@

$(WITH_DATA): .venv/.extras
	$(BIN)/python -m benchmarks.$@ --data $(DATA)

bench: .venv/.extras
	$(BIN)/python -m benchmarks.speed --data $(DATA)

grids: .venv/.extras
	$(BIN)/python -m benchmarks.stock_grids

backtest: .venv/.extras
	$(BIN)/python -m benchmarks.elia --data $(DATA)

opendss: .venv/.extras
	$(BIN)/python -m benchmarks.opendss --data $(DATA)
	$(BIN)/python -m benchmarks.opendss_envelopes --data $(DATA)

three-phases: .venv/.extras
	$(BIN)/python -m benchmarks.three_phases

tutorials: .venv/.extras
	$(BIN)/python tutorials/refresh.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: setup.cfg | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	@touch $@

# Most modules of the extras are never imported, so compiling them all ahead would only take time.
.venv/.extras: setup.cfg | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile -e ".[plot,files,opendss,dask,docs,bench,dev]"
	@touch $@ .venv/.base

.venv-oldest/.pinned: setup.cfg .ci/oldest.py
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) .ci/oldest.py plot files > .venv-oldest/pins.txt
	.venv-oldest/bin/pip install --quiet -r .venv-oldest/pins.txt -e . clarabel cvxpy hypothesis pytest pytest-xdist
	@touch $@
