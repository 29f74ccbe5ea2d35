PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDERS := $(filter-out core,$(patsubst %/__init__.py,%,$(wildcard */__init__.py)))
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# Without its cached bytecode, each of the many processes that the tests start would parse the whole source again.
unexport PYTHONDONTWRITEBYTECODE

# Between them these reach every module with kernels, as the last file checks.
BOUNDS_TESTS := tests/network tests/routing tests/heuristics \
	$(addprefix tests/solving/test_,brute_force.py events.py forward_pricer.py multipath.py planning.py root.py \
		routes.py service_rules.py) \
	$(addprefix tests/simulate/test_,loading.py rebalancing.py simulate.py sizing.py traffic.py) \
	tests/simulate/test_paper_methods.py tests/embedding/test_against_brute_force.py \
	tests/instances/test_public.py::test_a_matrix_is_driven_as_given_unless_paths_may_pass_through \
	tests/bounds_checks.py

.PHONY: demo test test-slow test-sample test-all test-bounds lint docs clean

demo: $(VENV)/.runnable
	$(BIN)/fleetform demo

# Compiled first, the kernels are not compiled again by each of the tests' processes.
test: $(VENV)/.installed
	$(BIN)/fleetform compile --no-large
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.installed
	$(PYTEST) -m slow

test-sample: $(VENV)/.installed
	$(PYTEST) -m "slow and not exhaustive"

test-all: test
	$(MAKE) test-slow

# Nearly all of the time is compiling, which each further process would repeat.
test-bounds: $(VENV)/.installed
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -m "not slow or bounds" $(BOUNDS_TESTS)

# mypy and import-linter find a package by its folders, so they are given an installation's layout, made of links.
lint: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[lint]"
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typing && mkdir -p build/typing/fleetform
	cd build/typing/fleetform && ln -s ../../../core/* $(addprefix ../../../,$(FOLDERS)) .
	PYTHONPATH=build/typing $(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[docs]"
	$(BIN)/python docs/build_api.py build/api

clean:
	rm -rf $(VENV) build *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runnable: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[test]"
	touch $@ $(VENV)/.runnable
