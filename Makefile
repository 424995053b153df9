# Each target sets up what it needs, in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4
SPHINX := $(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/manual

.PHONY: report docs docs-check report-picture test test-all test-lowest lint benchmark calibration

report: $(VENV)/.installed
	$(BIN)/tagglm report --example anglers -o report.html
	$(BIN)/tagglm report --example seeding -o seeding.html

# Runs the examples, writes any output or figure that has changed into its page, and builds the site.
docs: $(VENV)/.installed-dev
	$(BIN)/python docs/examples.py
	$(SPHINX)
	@echo "Open build/manual/index.html in a browser."

# Builds the site too, but fails if a page's output is stale.
docs-check: $(VENV)/.installed-dev
	$(BIN)/python docs/examples.py --check
	$(SPHINX)

report-picture: $(VENV)/.installed-dev
	$(BIN)/python docs/report_picture.py

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow"

test-all: $(VENV)/.installed-dev
	$(PYTEST)

# The quick tests and the sampler's, with the oldest version of each library that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(VENV)-lowest/bin/python -m pip install --quiet uv hypothesis openpyxl pytest pytest-xdist
	$(VENV)-lowest/bin/uv pip install --quiet --python $(VENV)-lowest --resolution lowest-direct --editable ".[bayes]"
	$(subst $(BIN),$(VENV)-lowest/bin,$(PYTEST)) -m "not slow"
	$(subst $(BIN),$(VENV)-lowest/bin,$(PYTEST)) -m slow tests/bayes

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/model_speed.py
	$(BIN)/python benchmarks/programme_speed.py
	$(BIN)/python benchmarks/attrition_speed.py
	$(BIN)/python benchmarks/sampling.py
	$(BIN)/python benchmarks/report_speed.py

calibration: $(VENV)/.installed
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/taggers.py 20-taggers 8-taggers equal-taggers few-losses --studies 300
	$(BIN)/python benchmarks/taggers.py most-cages poor-taggers few-cages even-cages sparse-20 sparse-8 full-8
	$(BIN)/python benchmarks/mortality.py
	for part in bias coverage small harder; do $(BIN)/python benchmarks/programme.py $$part || exit 1; done
	$(BIN)/python benchmarks/design.py
	$(BIN)/python benchmarks/from_sheets.py

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
