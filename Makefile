# Every target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=python3.12 ...`,
# and pass options with ARGS, as in `make demo ARGS="--days 7"` or `make test ARGS="tests/api -x"`.

VENV ?= .venv
BIN := $(VENV)/bin
SET_UP := $(VENV)/.set-up
PYTHON_NAMES := $(or $(PYTHON),python3 python3.13 python3.12 python3.11 python3.14 python)
IS_RECENT := import sys; sys.exit(sys.version_info < (3, 11))

# Tests on real prices are skipped without this folder.
HEATPOOL_TEST_DATA ?= $(abspath $(wildcard ../shared/data))
export HEATPOOL_TEST_DATA

.PHONY: help setup demo test lint format clean

help:
	@echo "make demo    watch a simulated pool buy its energy and deliver it"
	@echo "make test    run the tests"
	@echo "make lint    check style, types and imports"
	@echo "make format  format the code"
	@echo "make setup   only install, into $(VENV)"
	@echo "make clean   remove $(VENV) and the caches"

setup: $(SET_UP)

# exec, so that a signal which make passes on reaches the demo and not a shell.
demo: $(SET_UP)
	@exec $(BIN)/heatpool demo $(ARGS)

test: $(SET_UP)
	$(BIN)/python -m pytest --numprocesses=2 --dist=loadfile --no-loadscope-reorder $(ARGS)

lint: $(SET_UP)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(SET_UP)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

clean:
	rm -rf $(VENV) build dist .hypothesis .*_cache

# Debian's Python has no ensurepip without python3-venv; a pip that is installed can stand in for it.
$(SET_UP): pyproject.toml constraints.txt
	@$(BIN)/python -c '$(IS_RECENT)' 2>/dev/null && $(BIN)/python -m pip --version >/dev/null 2>&1 || { \
	  for python in $(PYTHON_NAMES); do \
	    $$python -c '$(IS_RECENT)' 2>/dev/null || continue; \
	    echo "Making $(VENV) with $$($$python --version)"; \
	    $$python -m venv --clear $(VENV) >/dev/null 2>&1 && exit 0; \
	    $$python -m venv --clear --without-pip $(VENV) \
	      && $$python -m pip --python $(BIN)/python install --quiet pip && exit 0; \
	  done; \
	  echo "heatpool needs Python 3.11 or newer with venv (python3-venv on Debian and Ubuntu)." >&2; \
	  echo "Tried: $(PYTHON_NAMES). Name another with: make PYTHON=/path/to/python3" >&2; \
	  exit 1; }
	@echo "Installing heatpool and its dependencies; the first time takes a minute or two"
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIP_ARGS) \
	  --constraint constraints.txt --editable '.[dev]'
	@touch $@
