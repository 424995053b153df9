# Each target sets up what it needs, in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: report test lint benchmark calibration

report: $(VENV)/.installed
	$(BIN)/tagglm report --example seeding -o report.html

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/model_speed.py
	$(BIN)/python benchmarks/attrition_speed.py
	$(BIN)/python benchmarks/sampling.py

calibration: $(VENV)/.installed
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/taggers.py 20-taggers 8-taggers equal-taggers --studies 300
	$(BIN)/python benchmarks/taggers.py most-cages poor-taggers few-cages
	$(BIN)/python benchmarks/mortality.py
	$(BIN)/python benchmarks/design.py

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
