# Needs only Python and make. uv goes into .tools, and finds or fetches Python 3.12.
PYTHON ?= python3
UV := .tools/bin/uv
RUN := $(UV) run --quiet

.PHONY: demo test test-tour test-slow lint bench notebooks setup

demo: setup
	$(RUN) migrato report sp-annual -o report.html

test: setup
	$(RUN) pytest -n 2 --dist loadscope

test-tour: setup
	$(RUN) pytest -n 2 -m tour

test-slow: setup
	$(RUN) pytest -n 2 --dist worksteal -m slow -rP

lint: setup
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(RUN) lint-imports

bench: setup
	$(RUN) python -m benchmarks.sampling
	$(RUN) python -m benchmarks.growth
	$(RUN) python -m benchmarks.refits
	$(RUN) python -m benchmarks.convergence

notebooks: setup
	$(RUN) jupyter-execute --inplace notebooks/*.ipynb

setup: $(UV)
	$(UV) sync

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/python -m pip install --quiet "uv>=0.8,<1"
