PYTHON ?= python3
PROFILE ?= quick
BIN := .venv/bin
OUT := $(if $(filter full,$(PROFILE)),.,out)
# The pinned versions have wheels up to Python 3.14. A later one gets the newest versions.
PINS = $(shell $(BIN)/python -c 'import sys; print("-c constraints.txt" if sys.version_info < (3, 15) else "")')

.PHONY: figures test quick lab lint wheel browser channels site verify

figures: .venv/installed
	$(BIN)/repeatlab reproduce $(NOTEBOOKS) --out $(OUT) --profile $(PROFILE) $(if $(filter 1,$(FRESH)),--fresh)

test: .venv/installed-test
	$(BIN)/pytest -n 2 --dist worksteal

quick: .venv/installed-test
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow and not browser and not install and not channels"

channels: .venv/installed-test
	$(BIN)/pytest -n 2 -m channels tests/lab/test_own_channel.py

# The tour's kernels are compiled in the background, while the reader reads.
lab: .venv/installed
	$(BIN)/repeatlab reproduce start --out out/warm-up >/dev/null 2>&1 &
	$(BIN)/jupyter lab --notebook-dir=. notebooks/00_start.ipynb

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel: .venv/installed-test
	$(BIN)/pytest -m install tests/test_install.py

site: .venv/installed-site
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs -d out/doctrees . out/site

verify: .venv/installed
	$(BIN)/repeatlab verify data/certificates/*.json data/certificates/small/*.json data/certificates/grid.csv

browser: .venv/installed-browser site
	$(BIN)/pytest -m browser tests/test_browser.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet $(PINS) -e .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet $(PINS) -e ".[$*]"
	touch $@
