# make demo, make test, make lint and make benchmarks each install what they need into $(VENV).
# PYTHON=/path/to/python3.12 chooses the interpreter; otherwise one is looked for.

VENV ?= .venv
BIN := $(VENV)/bin

export PATH := $(abspath $(BIN)):$(PATH)
# MPI ranks provide the parallelism, and threads would compete with them.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo install test lint benchmarks
.NOTPARALLEL:

demo: install
	$(BIN)/python demos/paper.py

install: $(VENV)/installed-dolfinx

test: install $(VENV)/installed-dev
	$(BIN)/python -m pytest
	$(BIN)/mpirun -n 2 $(BIN)/python -m pytest -q -m parallel -p no:cacheprovider

lint: install $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: install $(VENV)/installed-benchmarks
	$(BIN)/python -m benchmarks

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check --editable '.[$*]'
	@touch $@

$(BIN)/pip:
	@python=$$(sh .ci/find-python) && echo "Making $(VENV) with $$python" && "$$python" -m venv $(VENV)
