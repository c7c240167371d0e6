PYTHON ?= python3
VENV ?= .venv
# `make test EXTRAS=dev,sparse` also tests the sparse Cholesky route; it needs SuiteSparse.
EXTRAS ?= dev

BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
comma := ,
INSTALLED := $(VENV)/installed-$(subst $(comma),-,$(EXTRAS))
INSTALL := $(BIN)/uv pip install --quiet --python $(VENV) --editable
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

# uv installs no bytecode, so Python must be free to keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE

# These spend more time compiling than computing, so LLVM optimises less, and in the tests
# only what tests/conftest.py lists. `demo` and `release-check` compile as a user does.
LLVM_LEVEL := 1
test test-slow: LLVM_LEVEL := 0
test test-slow examples notebooks: export XLA_FLAGS += --xla_backend_optimization_level=$(LLVM_LEVEL)
# Every core has a worker already, and idle BLAS threads spin.
test test-slow examples notebooks: export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test test-slow lint docs examples notebooks release-check test-lowest

demo: $(VENV)/installed
	$(BIN)/bayeslm find bayeslm/data/nile_flow.csv --plot demo.png
	$(BIN)/bayeslm breaks bayeslm/data/nile_flow.csv --max-breaks 3

test: $(INSTALLED)
	$(PYTEST)

test-slow: $(INSTALLED)
	$(PYTEST) -m slow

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

$(VENV)/created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bayeslm needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv
	@touch $@

$(VENV)/installed: pyproject.toml | $(VENV)/created
	$(INSTALL) .
	@touch $@

$(VENV)/installed-%: pyproject.toml | $(VENV)/created
	$(INSTALL) '.[$(subst -,$(comma),$*)]'
	@touch $@
