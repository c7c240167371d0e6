PYTHON ?= python3
VENV ?= .venv
# `make test EXTRAS=dev,sparse` also tests the sparse Cholesky route; it needs SuiteSparse.
EXTRAS ?= dev

BIN := $(VENV)/bin
comma := ,
INSTALLED := $(VENV)/installed-$(subst $(comma),-,$(EXTRAS))

.PHONY: demo test test-slow lint docs examples notebooks release-check test-lowest

demo: $(VENV)/installed
	$(BIN)/bayeslm find bayeslm/data/nile_flow.csv --plot demo.png
	$(BIN)/bayeslm breaks bayeslm/data/nile_flow.csv --max-breaks 3

test: $(INSTALLED)
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

test-slow: $(INSTALLED)
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m slow

test-lowest: $(INSTALLED)
	$(BIN)/python .ci/lowest_versions.py

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: $(VENV)/installed-docs
	$(BIN)/python docs/render_notebooks.py
	$(BIN)/python -m zensical build --clean --strict

examples: $(VENV)/installed-dask
	$(BIN)/python docs/run_examples.py

notebooks: $(VENV)/installed-notebooks
	$(BIN)/python notebooks/run.py

release-check: $(INSTALLED)
	$(BIN)/python .ci/release_check.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bayeslm needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$(subst -,$(comma),$*)]'
	@touch $@
