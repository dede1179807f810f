# Every target sets up what it needs. PYTHON chooses the interpreter, 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := base scenarios mechanisms regret agents experiments plots cli
FILES := $(sort $(foreach depth,* */* */*/* */*/*/* */*/*/*/*,$(foreach kind,py toml jinja csv,\
	$(wildcard $(addsuffix /$(depth).$(kind),$(PACKAGES))))))
# A strict editable install is a tree of links, which mypy and import-linter can follow.
INSTALL := $(BIN)/python -m pip install --quiet --config-settings editable_mode=strict --editable

.PHONY: demo install test test-slow test-lowest check docs bench findings clean FORCE

demo: $(VENV)/installed
	$(BIN)/crowdbid run demo --out results/demo

install: $(VENV)/installed

test: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 2 -m "not slow"

test-slow: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 2 -m slow

# The quick tests at the lowest versions that pyproject.toml allows. It needs Python 3.11.
# Old libraries warn of each other's deprecations, so here those are no errors.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) .ci/floors.py > build/floors.txt
	build/lowest/bin/python -m pip install --quiet --constraint build/floors.txt ".[test]"
	build/lowest/bin/pytest -q -n 2 -m "not slow" -W ignore::DeprecationWarning

check: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p crowdbid
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# ONLY="vcg greedy" runs some of the benchmarks.
bench: $(VENV)/installed-dev
	PYTHONPATH=tests $(BIN)/python benchmarks/main.py $(ONLY)

# ONLY="equilibria day" runs some of the parts, and JOBS=1 keeps to one core.
findings: $(VENV)/installed
	$(BIN)/python benchmarks/findings.py $(ONLY) $(if $(JOBS),--jobs $(JOBS))

clean:
	rm -rf $(VENV) build site *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("crowdbid needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# The links must be made again whenever a file comes or goes.
$(VENV)/files: FORCE | $(BIN)/python
	@test "$$(cat $@ 2>/dev/null)" = "$(FILES)" || echo "$(FILES)" > $@

$(VENV)/installed: pyproject.toml $(VENV)/files
	@echo "Installing crowdbid into $(VENV)"
	@$(INSTALL) .
	@touch $@

$(VENV)/installed-dev: pyproject.toml $(VENV)/files
	@echo "Installing crowdbid and its development tools into $(VENV)"
	@$(INSTALL) ".[dev]"
	@touch $(VENV)/installed $@
