PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps
SNAKEMAKE := $(BIN)/snakemake --cores $(CORES) --quiet all

.PHONY: quick paper test lint setup

quick: setup
	$(SNAKEMAKE) --configfile config/quick.yaml

paper: setup
	$(SNAKEMAKE) --configfile config/paper.yaml

test: setup .venv/dev-installed
	$(BIN)/pytest --numprocesses auto --dist loadfile --no-loadscope-reorder $(ARGS)

lint: setup .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PATH="$(CURDIR)/$(BIN):$$PATH" snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

# Every job imports the library, and Python may have been told not to cache its bytecode.
setup: .venv/installed
	@$(BIN)/python -m compileall -q src

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("sbcflow needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) --requirement envs/requirements.txt --editable .
	touch $@

.venv/dev-installed: envs/requirements-dev.txt | .venv/installed
	$(PIP) --no-compile --requirement envs/requirements-dev.txt
	touch $@
