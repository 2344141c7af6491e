# `make demo` and `make test` need only Python 3.11 or later. Everything goes into .venv.

PYTHON ?= python3
BIN := .venv/bin
INSTALL ?= $(BIN)/python -m pip install
PINS := deploy/constraints.txt
BENCHMARKS := main_job bursts market_load fleet replay pricing estimation_public estimation_few_runs estimation_live estimation_large machines recurring planning tables spark spark_translation

.PHONY: demo install test test-unit test-install dbt lint format protos check-protos release-protos settings-doc editor lock bench clean

demo: install
	$(BIN)/tender demo

install: .venv/.run

# One worker more than the cores, since tests often wait. Files go in the order of their names,
# which starts the long ones of e2e first, and ends on the short ones of unit.
WORKERS ?= $(shell $(BIN)/python -c 'import os; print(min(4, os.cpu_count() + 1))')

test: .venv/.test
	$(BIN)/pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder $(ARGS)

test-unit: .venv/.test
	$(BIN)/pytest -n auto --maxprocesses 4 tests/unit $(ARGS)

# The wheel with no extras, in an environment that has nothing else: not even pip.
test-install: .venv/.test
	rm -rf build/plain
	$(BIN)/uv build --quiet --wheel --out-dir build/plain/wheel
	$(BIN)/uv venv --quiet --python $(BIN)/python build/plain/venv
	$(BIN)/uv pip install --quiet --python build/plain/venv --compile-bytecode \
		--constraint $(PINS) build/plain/wheel/*.whl
	$(BIN)/pytest tests/install/*.py --installed build/plain/venv $(ARGS)

# For the tests that compare with dbt. Its pins clash with ours, so it lives apart.
dbt: .venv-dbt/.made

.venv-dbt/.made: | .venv/.test
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-dbt
	$(BIN)/uv pip install --quiet --python .venv-dbt 'dbt-core==1.10.*' 'dbt-duckdb==1.12.*' \
		"$$(grep '^duckdb==' $(PINS))"
	@touch $@

lint: .venv/.test .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.lint
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

protos: .venv/.lint
	$(BIN)/python protos/generate.py

settings-doc: install
	$(BIN)/python docs/write_settings.py > docs/settings.md

# These two need buf on PATH.
check-protos: .venv/.lint
	$(BIN)/python protos/generate.py --check
	buf lint protos
	buf format --diff --exit-code protos
	buf breaking protos --against protos/released.binpb

release-protos:
	buf build protos --exclude-source-info --output protos/released.binpb

# Needs npm on PATH. The bundle is committed, so nothing else does.
editor:
	rm -rf build/codemirror
	mkdir -p build
	cp -R deploy/codemirror build/codemirror
	cd build/codemirror && npm install --silent --ignore-scripts --no-package-lock --no-audit \
		&& node bundle.mjs ../../shared/tender/console/static/codemirror.js

# Needs uv on PATH.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate pyproject.toml --output-file $(PINS)

bench: .venv/.test .venv/.bench .venv/.spark
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done

clean:
	rm -rf .venv .venv-dbt .tools build

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("Tender needs Python 3.11 or later: make PYTHON=..." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml $(PINS) | $(BIN)/python
	$(INSTALL) --quiet --constraint $(PINS) --editable .
	@touch $@

# One for each extra: test, lint, bench, plots, spark.
.venv/.%: pyproject.toml $(PINS) | $(BIN)/python
	$(INSTALL) --quiet --constraint $(PINS) --editable '.[$*]'
	@touch $@ .venv/.run
