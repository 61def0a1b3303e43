PYTHON ?= python3
# For PyMC. A shim of pyenv's may exist and not run.
NEWER_PYTHON ?= $(shell for each in python3.13 python3.12 ~/.pyenv/versions/3.1[23]*/bin/python $(PYTHON); do \
	$$each -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$each && break; done)
CORES ?= all
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps
SNAKEMAKE := $(BIN)/snakemake --cores $(CORES) --quiet all

CONDA ?= $(shell command -v micromamba || command -v mamba || command -v conda)
# CmdStan finds its compiler only in an environment that is activated.
WITH_CMDSTAN = $(CONDA) run $(if $(filter conda,$(notdir $(CONDA))),--no-capture-output) --prefix "$(CURDIR)/.cmdstan"

.PHONY: quick paper paper-cmdstan test test-libraries lint setup

quick: setup
	$(SNAKEMAKE) --configfile config/quick.yaml

paper: setup
	$(SNAKEMAKE) --configfile config/paper.yaml

# N=1000 makes it shorter.
paper-cmdstan: .cmdstan/installed setup
	$(WITH_CMDSTAN) $(BIN)/sbcflow paper --engine cmdstan --out results/cmdstan \
		$(if $(N),-n $(N)) $(if $(filter-out all,$(CORES)),--cores $(CORES))

# ARGS=--slow also uses CmdStan, once that is set up.
test: setup .venv/dev-installed
	$(if $(and $(wildcard .cmdstan/installed),$(filter --slow --require,$(ARGS))),$(WITH_CMDSTAN)) $(BIN)/pytest --numprocesses auto --dist loadfile --no-loadscope-reorder $(ARGS)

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

.cmdstan/installed:
	@test -n "$(CONDA)" || { echo "CmdStan is installed by micromamba, mamba or conda, and none is on the PATH."; \
		echo "Install Miniforge (conda-forge.org/download) or micromamba, and run this again."; \
		echo "With a CmdStan of your own, run instead: make setup && $(BIN)/sbcflow paper --engine cmdstan"; exit 1; }
	$(CONDA) create --yes --quiet --prefix "$(CURDIR)/.cmdstan" --override-channels --channel conda-forge cmdstan=2.39
	touch $@

.venv-libraries/installed: envs/requirements-libraries.txt pyproject.toml
	@test -n "$(NEWER_PYTHON)" || { echo "PyMC needs Python 3.12 or later: make NEWER_PYTHON=python3.12"; exit 1; }
	$(NEWER_PYTHON) -m venv .venv-libraries
	$(subst .venv,.venv-libraries,$(PIP)) --no-compile --requirement $< --editable .
	touch $@
