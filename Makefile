PYTHON ?= python3
BIN := .venv/bin
SOURCES := config plants controllers runtime

.PHONY: demo test lint bench soak quality

demo: .venv/installed
	$(BIN)/reactorloop sim cstr-gstc --out runs/demo-sim.sqlite --overwrite
	$(BIN)/reactorloop hil cstr-gstc --over modbus --speed 200 --out runs/demo-modbus.sqlite --overwrite
	$(BIN)/reactorloop report runs/demo-sim.sqlite runs/demo-modbus.sqlite --out runs/demo.html --open

test: .venv/installed-dev
	$(BIN)/pytest -n 2

# mypy cannot follow the package-dir mapping, so it reads the source through links.
lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/typecheck/reactorloop
	for folder in $(SOURCES); do ln -sfn ../../../$$folder .venv/typecheck/reactorloop/$$folder; done
	$(BIN)/mypy

bench: .venv/installed-dev
	$(BIN)/python benchmarks/scan_cost.py

soak: $(addprefix soak-,cstr-mu pmma-mu batch-gmc heater-smith cstr-gstc)

soak-%: .venv/installed
	$(BIN)/reactorloop soak $* --duration "30 d"

quality: .venv/installed
	$(BIN)/python benchmarks/control_quality.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@ .venv/installed
