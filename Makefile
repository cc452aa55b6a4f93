# Each target first installs what it needs into .venv. `make` alone lists the targets.
PYTHON ?= python3
JOBS ?= 2
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses $(JOBS) --dist worksteal
RUNTIME := .venv/.runtime-installed
DEV := .venv/.dev-installed
ADELIE := .venv/adelie
METADATA := settings.ini pyproject.toml setup.py
# The environment's programs come last, so that a Quarto of your own is preferred.
WITH_QUARTO := PATH="$$PATH:$(CURDIR)/$(BIN)"

.PHONY: help demo lab export notebooks-save quarto docs preview bench test check-sync lint \
	warm-up test-notebooks test-unit test-slow test-browser test-package test-lowest test-newest
.NOTPARALLEL:

help:
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-16s%s\n", $$1, $$2}' Makefile

$(BIN)/pip:
	$(PYTHON) -m venv .venv

$(RUNTIME): $(METADATA) | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check --editable ".[word]"
	touch $@

$(DEV): $(METADATA) | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check --editable ".[dev]"
	touch $@ $(RUNTIME)

demo: $(RUNTIME) ## Analyze the Alzheimer's data; write a report, a forest plot and a Word table to report/
	$(BIN)/python -m pemultinom_nb --example alzheimer --per sd --out report/

lab: $(DEV) ## Open the notebooks in JupyterLab
	$(BIN)/jupyter lab nbs $(if $(filter 0,$(shell id -u)),--allow-root)

export: $(DEV) ## Format and clean the notebooks, and write the modules from them
	$(BIN)/ruff format --quiet .
	$(BIN)/nbdev-clean
	$(BIN)/nbdev-export

# The interval keeps progress bars out of the saved outputs.
notebooks-save: warm-up ## Run every notebook and save its outputs, which the site shows
	TQDM_MININTERVAL=86400 $(BIN)/nbdev-test --n-workers $(JOBS) --save
	$(BIN)/nbdev-clean

quarto: $(DEV) ## Install Quarto from conda-forge, unless it is on PATH
	$(WITH_QUARTO) tools/install_quarto.sh .venv

# With workers, nbdev names each page to Quarto, which then reads the whole project again for each.
docs: quarto ## Build the website into _docs/, and check it
	$(WITH_QUARTO) $(BIN)/nbdev-docs --n-workers 0
	$(BIN)/python tools/check_site.py

preview: quarto ## Serve the website, and render a page again when its notebook is saved
	$(WITH_QUARTO) $(BIN)/nbdev-preview --n-workers 0

# adelie needs numpy 1, so it gets an environment of its own.
$(ADELIE)/.installed: | $(BIN)/pip
	$(PYTHON) -m venv $(ADELIE)
	$(ADELIE)/bin/python -m pip install --disable-pip-version-check adelie
	touch $@

bench: $(DEV) $(ADELIE)/.installed ## Measure speed and memory for the performance page
	ADELIE_PYTHON=$(ADELIE)/bin/python $(BIN)/python -m benchmarks.speed $(if $(PARTS),--parts $(PARTS))

test: check-sync lint test-notebooks test-unit ## Run the four checks below

check-sync: $(DEV) ## Check that the modules match the notebooks
	$(BIN)/python tools/check_sync.py

lint: $(DEV) ## Run ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Fills numba's cache, so that the workers do not each compile the same kernels.
warm-up: $(DEV)
	$(BIN)/python -c "from benchmarks.jobs import load_kernels; load_kernels()"

test-notebooks: warm-up ## Run every notebook
	$(BIN)/nbdev-test --n-workers $(JOBS) --timing

test-unit: warm-up ## Run pytest and the docstrings' examples, without the slow checks
	$(PYTEST) -m "not slow"

test-slow: warm-up ## Run the slow statistical checks
	$(PYTEST) -m slow

test-browser: docs ## Test the website and the HTML report in chromium, which must be on PATH
	$(WITH_QUARTO) $(PYTEST) tests/browser

test-package: $(DEV) ## Build the wheel and sdist, and use the package from a clean environment
	$(BIN)/python tools/check_package.py

test-lowest: $(DEV) ## The same with every extra, at the lower bounds in settings.ini
	$(BIN)/python tools/check_package.py --lowest

test-newest: $(DEV) ## The same on conda-forge's newest Python, where a deprecation is an error
	$(BIN)/python tools/check_package.py --newest
