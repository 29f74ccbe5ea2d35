PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := $(shell find core network instances formulations heuristics solving simulate report cli -type f ! -path '*/__pycache__/*')

.PHONY: demo test lint clean

demo: $(VENV)/.installed
	$(BIN)/fleetform demo

test: $(VENV)/.installed
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet -e ".[lint]" --config-settings editable_mode=strict
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf $(VENV) build *.egg-info

# A strict editable install lists the files one by one, so it is repeated when they change.
# That also drops Numba's cache, which would not notice a change to a kernel in another file.
$(VENV)/.installed: pyproject.toml $(SOURCES)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[test]" --config-settings editable_mode=strict
	touch $@
