# Every target makes its own virtual environment. For another Python: make test PYTHON=python3.12 VENV=.venv312
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: example test test-slow test-lowest lint check-long docs gallery

example: $(VENV)/installed
	$(BIN)/python examples/us_macro.py $(ARGS)

test: $(VENV)/installed-dev
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/installed-dev
	$(PYTEST) -m slow $(ARGS)

# Needs Python 3.11, for which the oldest releases have wheels.
test-lowest: $(LOWEST)/pinned
	$(MAKE) test test-slow VENV=$(LOWEST)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/mypy models sparsify

# Every file of tests that has a long form.
check-long: $(VENV)/installed-dev
	SHRINKZOO_LONG=1 $(PYTEST) $$(grep -rlE 'LONG|long_only' tests --include='test_*.py') $(ARGS)

# From scratch, because Sphinx warns only of the pages that it reads anew.
docs: $(VENV)/installed-docs
	rm -rf build/docs
	$(BIN)/python -m sphinx --quiet -W --keep-going docs build/docs
	@echo "The manual is at build/docs/index.html"

gallery: $(VENV)/installed
	$(BIN)/python docs/site/redraw.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "shrinkzoo needs Python 3.11 or later: set PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $(VENV)/installed $@

$(VENV)/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $(VENV)/installed $@

# Our dependencies at their lowest declared versions. The test tools declare none, and come at their newest.
$(LOWEST)/pinned: pyproject.toml
	$(MAKE) $(LOWEST)/bin/python VENV=$(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip compile --quiet --upgrade --python $(LOWEST)/bin/python --resolution lowest-direct \
		--extra nutpie --extra dask --output-file $(LOWEST)/lowest.txt pyproject.toml
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)/bin/python --constraint $(LOWEST)/lowest.txt \
		--editable '.[dev]'
	touch $(LOWEST)/installed $(LOWEST)/installed-dev $@
