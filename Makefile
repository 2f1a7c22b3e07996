# make run        the API, a training worker and three example models, on 127.0.0.1:8000 (or PORT=...)
# make test       the tests; ARGS goes to pytest, as in ARGS="tests/core -k serial"
# make lint       ruff, mypy and the layers of imports
# make wheel      build the wheel into dist/, and try it in a clean environment
# make lowest     the core path, on the oldest Python with every dependency at its lower bound
# make newest     the core path, on the newest Python and dependencies; for both, ARGS picks other tests
# make benchmark  measure and print every table; SEEDS=3 is quicker, and PARTS="speed service" picks some

# The Pythons for which constraints.txt has wheels.
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$python -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))' 2>/dev/null \
	&& echo $$python && break; done)
PORT ?= 8000
PARTS ?= all

BIN := .venv/bin
NODE_MODULES := tests/clients/node_modules
# What .ci/require cannot install for the whole system, it puts in .venv.
export PATH := $(CURDIR)/$(BIN):$(PATH):/usr/sbin
export LD_LIBRARY_PATH := $(if $(LD_LIBRARY_PATH),$(LD_LIBRARY_PATH):)$(CURDIR)/.venv/lib
# The tests start hundreds of processes. Without bytecode, each would compile the whole project again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint wheel lowest newest benchmark

run: .venv/has-service
	$(BIN)/gbmixed serve --example --port $(PORT)

# A file's tests stay on one worker, so that they share its servers and fitted models.
test: .venv/has-test $(NODE_MODULES)/.installed
	.ci/require chromium curl nginx postgresql pgbouncer
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: .venv/has-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: .venv/has-test
	rm -rf dist
	$(BIN)/python -m build
	$(BIN)/pytest tests/release/check_wheel.py

lowest newest: .venv/has-test
	.ci/require postgresql
	$(BIN)/python -m tests.release.environments $@ $(ARGS)

benchmark: .venv/has-benchmark
	$(if $(filter all service,$(PARTS)),.ci/require wrk postgresql)
	$(if $(filter all group-speed,$(PARTS)),.ci/require lme4)
	$(if $(filter all last-visit,$(PARTS)),.ci/require mmrm)
	$(BIN)/python -m benchmarks $(PARTS) $(if $(SEEDS),--seeds $(SEEDS))

.venv/has-test: EXTRA := [test]
.venv/has-benchmark: EXTRA := [benchmark]
.venv/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt --editable ".$(EXTRA)"
	.ci/require openmp
	@touch $@

$(NODE_MODULES)/.installed: tests/clients/package.json
	.ci/require node
	cd tests/clients && npm install --include=dev --no-package-lock --ignore-scripts --no-audit --no-fund
	@touch $@

$(BIN)/pip:
	$(or $(PYTHON),$(error GBMixed needs Python 3.11 to 3.14. Install it, or name it: make PYTHON=/path/to/python)) -m venv .venv
