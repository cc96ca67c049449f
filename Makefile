# Every target makes its own set-up in .venv, with the versions of constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
NODE_CLIENT := tests/opcua/node

.PHONY: run test test-long coverage lint docs bench faults pins clean

run: .venv/installed  ## the controller on the simulated deviator, at ten times real time
	$(BIN)/m3 serve --simulate --speed 10

# One worker more than cores, because the tests on wires mostly wait.
# The tests start many programs. Where Python may not cache its bytecode, each would compile it anew.
PYTEST = $(BIN)/python -m compileall -q controller drivers simulator && \
	$(BIN)/pytest -n $$(($$(nproc) + 1)) --dist worksteal $(PYTEST_ARGS)

test: .venv/dev-installed node-client
	$(PYTEST)

test-long: .venv/dev-installed  ## the tests that `make test` leaves out
	$(PYTEST) -m long

coverage: .venv/dev-installed  ## the quick tests of the core and the drivers must take 95 % of their branches
	$(PYTEST) --cov --cov-report=json:.venv/coverage.json tests/mechanism tests/motion tests/drivers
	$(BIN)/python -m tests.branch_coverage .venv/coverage.json

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev-installed  ## rewrite all that is generated from the code
	$(BIN)/python -m controller.settings.example
	$(BIN)/python -m controller.model.pages
	$(BIN)/python -m controller.model.diagrams
	$(BIN)/python -m tests.compatibility.surface

faults: .venv/dev-installed  ## every fault in every phase, lost truths, ten nights, 200 drawn machines, the other wirings
	$(BIN)/python -m tests.mechanism.sweeps.fault_matrix
	$(BIN)/python -m tests.mechanism.sweeps.truth_sweep
	$(BIN)/python -m tests.mechanism.sweeps.nights
	$(BIN)/python -m tests.mechanism.sweeps.fleet
	$(BIN)/python -m tests.mechanism.sweeps.wirings

bench: .venv/dev-installed  ## measure, and rewrite docs/performance.md; about twenty minutes on a quiet computer
	$(BIN)/python -m benchmark --write

pins: .venv/dev-installed  ## pin the versions that are installed now
	$(BIN)/pip freeze --exclude-editable > constraints.txt

clean:
	rm -rf .venv $(NODE_CLIENT)/node_modules

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	touch $@

.venv/dev-installed: .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev,canopen,ethercat,postgres]'
	touch $@

# Without npm, the tests that use node-opcua are skipped, and say so.
.PHONY: node-client
node-client: $(if $(shell command -v npm),$(NODE_CLIENT)/node_modules/.package-lock.json)

$(NODE_CLIENT)/node_modules/.package-lock.json: $(NODE_CLIENT)/package-lock.json
	cd $(NODE_CLIENT) && npm ci --no-audit --no-fund
