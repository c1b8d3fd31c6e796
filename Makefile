PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs

C_SOURCES := $(shell find ecgcodec/native/src -name '*.[ch]')

demo: $(VENV)/.has-ecgcodec
	$(BIN)/ecgcodec demo -o ecgcodec-demo --force

# Tests on real records run when ECGCODEC_DATA names a folder of them: see docs/benchmarks.md.
test: $(VENV)/.has-dev-tools
	@bash .ci/install-programs
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.has-dev-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy ecgcodec cli
	$(BIN)/lint-imports --no-logo
	$(BIN)/clang-format --dry-run --Werror $(C_SOURCES) $(wildcard fuzz/*.c tests/native/*.c)

docs: $(VENV)/.has-dev-tools
	$(BIN)/mkdocs build --strict

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("ecgcodec needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-ecgcodec: pyproject.toml $(C_SOURCES) | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	$(BIN)/python -m compileall -q ecgcodec cli
	touch $@

$(VENV)/.has-dev-tools: pyproject.toml $(C_SOURCES) | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	$(BIN)/python -m compileall -q ecgcodec cli
	touch $@ $(VENV)/.has-ecgcodec
