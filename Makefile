PYTHON ?= python3
BIN := .venv/bin
SOURCES := config plants controllers runtime
BENCHMARKS := punctuality processor_use protocol_speed devices start_up scan_cost controller_cost mpc_cost \
	design_speed sweep_speed scaling drift

.PHONY: demo test lint bench soak false-alarms quality

demo: .venv/installed
	$(BIN)/reactorloop sim cstr-gstc --out runs/demo-sim.sqlite --overwrite
	$(BIN)/reactorloop hil cstr-gstc --over modbus --speed 200 --out runs/demo-modbus.sqlite --overwrite
	$(BIN)/reactorloop report runs/demo-sim.sqlite runs/demo-modbus.sqlite --out runs/demo.html
	$(BIN)/reactorloop sim lab-semibatch --out runs/demo-day.sqlite --overwrite
	$(BIN)/reactorloop report runs/demo-day.sqlite --out runs/demo-day.html --open
	@echo "To operate that day yourself: $(BIN)/reactorloop sim lab-semibatch --ui --speed 60"

# The tests start many processes, which would each compile the source where Python may not cache it.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q $(SOURCES)
	$(BIN)/pytest -n 2

# mypy cannot follow the package-dir mapping, so it reads the source through links.
lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/typecheck/reactorloop
	for folder in $(SOURCES); do ln -sfn ../../../$$folder .venv/typecheck/reactorloop/$$folder; done
	$(BIN)/mypy

# Every script runs, even after one has missed a target. `make bench BENCHMARKS=drift` runs one.
bench: .venv-bench/installed
	@missed=; for name in $(BENCHMARKS); do \
		printf '\n== %s\n' $$name; \
		.venv-bench/bin/python benchmarks/$$name.py || missed="$$missed $$name"; \
	done; \
	test -z "$$missed" || { printf '\nMissed a target, or failed:%s\n' "$$missed"; exit 1; }

soak: $(addprefix soak-,cstr-mu pmma-mu pmma-lab batch-gmc heater-smith cstr-gstc lab-semibatch)

soak-%: .venv/installed
	$(BIN)/reactorloop soak $* --duration "30 d"

false-alarms: .venv/installed
	$(BIN)/python benchmarks/false_alarms.py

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

# Apart from .venv, so that the peers' dependencies never stand in for the project's own.
.venv-bench/installed: pyproject.toml
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[bench]"
	touch $@
