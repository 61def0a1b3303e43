PYTHON ?= python3
# For PyMC. A shim of pyenv's may exist and not run.
NEWER_PYTHON ?= $(shell for each in python3.13 python3.12 ~/.pyenv/versions/3.1[23]*/bin/python $(PYTHON); do \
	$$each -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$each && break; done)
CORES ?= all
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps
SNAKEMAKE := $(BIN)/snakemake --cores $(CORES) --quiet all

.PHONY: quick paper test test-libraries lint setup

quick: setup
	$(SNAKEMAKE) --configfile config/quick.yaml

paper: setup
	$(SNAKEMAKE) --configfile config/paper.yaml

test: setup .venv/dev-installed
	$(BIN)/pytest --numprocesses auto --dist loadfile --no-loadscope-reorder $(ARGS)

test-libraries: .venv-libraries/installed
	PATH="$(CURDIR)/.venv-libraries/bin:$$PATH" pytest tests/libraries --slow --require all --numprocesses auto $(ARGS)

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

.venv-libraries/installed: envs/requirements-libraries.txt pyproject.toml
	@test -n "$(NEWER_PYTHON)" || { echo "PyMC needs Python 3.12 or later: make NEWER_PYTHON=python3.12"; exit 1; }
	$(NEWER_PYTHON) -m venv .venv-libraries
	$(subst .venv,.venv-libraries,$(PIP)) --no-compile --requirement $< --editable .
	touch $@
