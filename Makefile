# `make help` lists the targets. docs/clusters.md says when a config is run again.

PYTHON ?= python3
VENV ?= .venv
CONFIG ?= tuberculosis
RESULTS ?= results
TEST_WORKERS ?= 2

BIN := $(VENV)/bin
COMMANDS := run all submit test test-long test-oldest lint bench reproduce install help
NAMES := $(basename $(notdir $(wildcard configs/*.yaml)))
NAME := $(basename $(notdir $(CONFIG)))
SPEC := $(if $(filter %.yaml %.yml,$(CONFIG)),$(CONFIG),configs/$(CONFIG).yaml)
RUN = $(BIN)/python -m abcsmc.cli.make run $< --out $(@D)$(if $(WORKERS), --workers $(WORKERS))
OLDEST := .venv/oldest
OLDEST_TESTS := tests/numerics/test_random_numbers.py tests/cli/test_terminal.py tests/execution/dask/test_dask.py \
	tests/execution/test_damage.py tests/execution/test_cluster_events.py::test_an_edited_helper_runs_and_not_the_cached_one

# Only .venv is made and kept up to date here. Any other VENV is used as it is.
ifeq ($(VENV),.venv)
INSTALLED := .venv/.installed
INSTALLED_DEV := .venv/.installed-dev
endif

.PHONY: $(COMMANDS) $(NAMES) FORCE .bytecode
.SUFFIXES:

run: $(RESULTS)/$(NAME)/.made ## Run CONFIG (tuberculosis by default) and print its summary

all: $(NAMES:%=$(RESULTS)/%/.made) ## Run every config that is out of date; `make NAME` runs configs/NAME.yaml

submit: $(SPEC) | $(INSTALLED) ## Submit CONFIG to this cluster's scheduler; OPTIONS=--dry-run shows the scripts
	$(BIN)/python -m abcsmc submit $< --out $(RESULTS)/$(NAME) $(OPTIONS)

test: .bytecode ## Run the quick tests
	$(BIN)/python -m pytest -n $(TEST_WORKERS) -m "not long" $(OPTIONS)

test-long: .bytecode ## Run the rest; those that need a scheduler are skipped outside .ci/run
	$(BIN)/python -m pytest -n $(TEST_WORKERS) -m long $(OPTIONS)

test-oldest: $(OLDEST)/.installed ## Run some of the quick tests on the oldest declared versions
	$(OLDEST)/bin/python -m pytest -n $(TEST_WORKERS) -m "not long" $(OLDEST_TESTS) $(OPTIONS)

lint: | $(INSTALLED_DEV) ## Check style, formatting and types
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: | $(INSTALLED_DEV) ## Measure the figures of docs/performance.md; OPTIONS=--list names them, OPTIONS=NAME runs one
	$(BIN)/python -m benchmarks $(OPTIONS)

reproduce: | $(INSTALLED_DEV) ## Repeat the studies of docs/published.md that no config runs; OPTIONS as for bench
	$(BIN)/python -m reproductions $(OPTIONS)

install: $(INSTALLED_DEV) ## Make .venv, with the tools for development

help: ## List these targets
	@sed -n 's/^\([a-z-]*\):.*## /\1|/p' Makefile | awk -F'|' '{printf "%-12s %s\n", $$1, $$2}'

$(filter-out $(COMMANDS),$(NAMES)): %: $(RESULTS)/%/.made

# `make run` always ends with a summary. Tasks that are finished are skipped all the same.
$(RESULTS)/$(NAME)/.made: $(SPEC) $(if $(filter run,$(or $(MAKECMDGOALS),run)),FORCE) | $(INSTALLED)
	$(RUN)

$(RESULTS)/%/.made: configs/%.yaml | $(INSTALLED)
	$(RUN)

# Each run lists the data and model files that it read.
-include $(wildcard $(RESULTS)/*/.inputs.mk)

# Under PYTHONDONTWRITEBYTECODE, each of the tests' many processes would otherwise parse the package again.
.bytecode: | $(INSTALLED_DEV)
	-$(BIN)/python -m compileall -q abcsmc

.venv/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("abcsmc needs Python 3.11 or later: set PYTHON")'
	test -x .venv/bin/pip || $(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[plot,dask]'
	@touch $@

.venv/.installed-dev: .venv/.installed
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

$(OLDEST)/.installed: pyproject.toml .ci/oldest.py
	test -x $(OLDEST)/bin/pip || $(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python .ci/oldest.py >$(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check --constraint $(OLDEST)/constraints.txt \
		--editable '.[plot,dask,sbml]' cryptography hypothesis psutil pytest pytest-xdist
	@touch $@
