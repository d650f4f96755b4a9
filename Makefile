PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile
NOTEBOOKS ?= $(sort $(wildcard tutorials/*.ipynb))

.PHONY: install demo test slow-test lint tutorials docs benchmarks quick-benchmarks

install: $(INSTALLED)

demo: $(INSTALLED)
	$(BIN)/genpanis demo -o demo

test: $(INSTALLED)
	$(PYTEST) -m "not slow"

slow-test: $(INSTALLED)
	$(PYTEST) -m slow

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

tutorials: $(INSTALLED)
	$(BIN)/python tutorials/execute.py $(NOTEBOOKS)

# Any warning, such as for a broken link, fails it. Open site/index.html.
docs: $(INSTALLED)
	$(BIN)/sphinx-build --fresh-env --fail-on-warning --quiet --conf-dir docs . site

# Everything takes many hours. For a part: make benchmarks ARGS="gradient accuracy:darcy:grid11"
benchmarks: $(INSTALLED)
	$(BIN)/python -m benchmarks $(ARGS)

# Tiny sizes: this shows only that every section still runs.
quick-benchmarks: $(INSTALLED)
	rm -rf results/quick
	$(BIN)/python -W ignore -m benchmarks --quick --output results $(ARGS)

$(INSTALLED): setup.cfg pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python -m pip install --constraint constraints.txt --editable ".[dev]"
	touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or newer is needed. Name one: make PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv .venv
