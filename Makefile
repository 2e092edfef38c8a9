PYTHON ?= python3
BIN := .venv/bin
# The Python of the machines that the packages are for: 3.11 on Debian 12, 3.13 on Debian 13.
FOR_PYTHON ?= 3.11
PACKAGES ?= dist
WORKERS ?= 2

.PHONY: demo test test-slow test-lowest test-packages test-systemd packages lint bench pins promises

demo: .venv/installed
	$(BIN)/wayside demo

test: .venv/installed-dev
	$(BIN)/pytest -n 3 --dist worksteal -m "not slow"

# The soak, earlier releases beside this one, and whatever else takes long.
test-slow: .venv/installed-dev .venv/clickhouse/installed .venv/frames/installed
	$(BIN)/pytest -n 2 --dist worksteal -m slow

# The quick tests, on the oldest version of each dependency that pyproject.toml allows.
test-lowest: | $(BIN)/python
	$(BIN)/python -m venv --clear build/lowest
	$(BIN)/python tests/support/lowest_versions.py > build/lowest/constraints.txt
	build/lowest/bin/pip install --quiet --no-compile -c build/lowest/constraints.txt -e '.[dev]'
	build/lowest/bin/pytest -n 3 --dist worksteal -m "not slow"

packages: | $(BIN)/python
	$(BIN)/python deploy/packages.py agent arm64 --python-version $(FOR_PYTHON) --out $(PACKAGES)
	$(BIN)/python deploy/packages.py agent amd64 --python-version $(FOR_PYTHON) --out $(PACKAGES)
	$(BIN)/python deploy/packages.py aggregator amd64 --python-version $(FOR_PYTHON) --out $(PACKAGES)

# Needs lintian, qemu-user-static and the network. The packages are built for this machine's own Python.
# ONLY is an expression for pytest's -k.
test-packages: .venv/installed-dev
	rm -rf build/packages
	$(MAKE) packages PACKAGES=build/packages FOR_PYTHON=$$(/usr/bin/python3 -c 'import sys; print(*sys.version_info[:2], sep=".")')
	WAYSIDE_PACKAGES=$(CURDIR)/build/packages $(BIN)/pytest -n $(WORKERS) --dist worksteal tests/deploy -k "$(ONLY)"

# Needs root on Debian, debootstrap, qemu-system-x86 and the network. The guest's disk is kept in build/guest.
test-systemd:
	WAYSIDE_GUEST=1 $(MAKE) test-packages ONLY=test_systemd WORKERS=0

lint: .venv/installed-dev node_modules/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	node_modules/.bin/biome ci --error-on-warnings

# make bench ONLY="wire agent" runs tests/benchmarks/bench_wire.py and bench_agent.py alone.
bench: .venv/installed-bench
	PYTHONPATH=tests $(BIN)/python -m benchmarks $(ONLY)

# Rewrites constraints.txt from what is installed.
pins: .venv/installed-bench .venv/clickhouse/installed .venv/frames/installed
	{ $(BIN)/pip freeze --exclude-editable; $(BIN)/pip freeze --path .venv/clickhouse | grep chdb; \
	  $(BIN)/pip freeze --path .venv/frames | grep -E '^(pandas|polars)'; } > constraints.txt

# Rewrites the list of what each release promised, from git history.
promises: .venv/installed-dev
	PYTHONPATH=tests $(BIN)/python -m support.releases

node_modules/installed: package.json package-lock.json
	npm ci --no-audit --no-fund
	touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Wayside needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/clickhouse/installed: constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --upgrade -c constraints.txt --target .venv/clickhouse chdb-core
	touch $@

.venv/frames/installed: constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --upgrade -c constraints.txt --target .venv/frames pandas polars
	touch $@

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@ .venv/installed

.venv/installed-bench: .venv/installed-dev
	$(BIN)/pip install --quiet -c constraints.txt -e '.[bench]'
	touch $@
