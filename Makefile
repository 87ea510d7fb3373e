PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DEMO := data/gateways.csv --frequency 20 --satellite-lon 13 --seed 1 --seasons --distribution exact
BEAMS := --region France --frequency 20 --satellite-lon 13 --beamwidth 0.5 --eirp 54 --figure-of-merit 17 \
	--system-temperature 200 --symbol-rate 200 --seed 1

.PHONY: demo test test-slow lint bench docs validation check-install

$(VENV)/.package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.tools: $(VENV)/.package
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: $(VENV)/.package
	$(BIN)/tropo-xr synth $(DEMO) --duration 30d --precision 0.001 -o output/demo.zarr --overwrite
	$(BIN)/tropo-xr report $(DEMO) --duration 20y --step 10s --margin 8 -o output/report.html --overwrite
	$(BIN)/tropo-xr coverage $(BEAMS) --resolution 0.5 --duration 1y --step 30min -o output/coverage.html --overwrite

# The tests start many processes, and each would compile the package anew where bytecode is switched off.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

test: $(VENV)/.tools
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/.tools
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.tools
	$(BIN)/python -m benchmarks $(ARGS)

docs: $(VENV)/.tools
	rm -rf output/docs-source && mkdir -p output/docs-source
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs output/docs-source output/docs

validation: $(VENV)/.tools
	@$(BIN)/python -m tests.conformance "$(TROPO_XR_VALIDATION_WORKBOOK)" "$(TROPO_XR_SHARED)"

check-install: $(VENV)/.tools
	$(BIN)/python -m build --wheel --outdir dist --quiet
	bash .ci/check-install $(PYTHON) "$$(ls -t "$(CURDIR)"/dist/*.whl | head -n 1)"
