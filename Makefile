# Every target sets up .venv first. PYTHON picks the interpreter for that (3.11 to 3.14).
PYTHON ?= python3
OSELM_DATA ?= ../shared/data
BIN := .venv/bin
READY := .venv/ready

# The tests start hundreds of Python processes, which should not each compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: sim test test-thorough test-slow test-endurance lint bench bench-software bench-accuracy bench-reading bench-board lock clean
.PHONY: bench-c bench-events bench-ecp5 bench-recordings bench-field bench-safety bench-lifetime bench-sensor bitstream circuit coq formal coverage mutants soak sweep fuzz

sim: $(READY)
	$(BIN)/python -m scripts.demo build/sim

test: $(READY)
	$(BIN)/pytest -q -n auto --maxprocesses 8

test-thorough: $(READY)
	$(BIN)/pytest -q -n auto --maxprocesses 8 -m "thorough and not slow"

test-slow: $(READY)
	$(BIN)/pytest -q -n auto --maxprocesses 8 -m slow

test-endurance: $(READY)
	$(BIN)/pytest -q -n auto --maxprocesses 8 -m endurance

# mypy and import-linter reach the top-level folders through the links in oselm/.
lint: $(READY)
	@test -d oselm/model || { echo "make lint needs the links in oselm/: clone with core.symlinks=true"; exit 1; }
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(READY)
	$(BIN)/python -m scripts.bench.cores "$(OSELM_DATA)" build/bench docs/benchmark.md

bench-ecp5: $(READY)
	$(BIN)/python -m scripts.bench.ecp5 "$(OSELM_DATA)" build/ecp5

bench-software: $(READY)
	$(BIN)/python -m scripts.bench.software

bench-accuracy bench-recordings bench-field bench-safety bench-lifetime bench-sensor bench-c: bench-%: $(READY)
	$(BIN)/python -m scripts.bench.$* "$(OSELM_DATA)"

bench-events: $(READY) build/aeon/ready
	$(BIN)/python -m scripts.bench.events "$(OSELM_DATA)"

build/aeon/ready:
	$(PYTHON) -m venv build/aeon && build/aeon/bin/pip install -q "aeon>=1.3,<2" && touch $@

bench-reading bench-board: bench-%: $(READY)
	$(BIN)/python -m scripts.bench.$*

bitstream circuit coq formal coverage mutants soak sweep fuzz: $(READY)
	$(BIN)/python -m scripts.signoff.$@ build/$@

lock: $(READY)
	$(BIN)/pip install -q uv
	$(BIN)/uv pip compile -q --universal --python-version 3.11 --extra dev --no-annotate \
		--custom-compile-command "make lock" -o requirements.lock pyproject.toml

clean:
	rm -rf .venv build

$(READY): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 15) else "oselm needs Python 3.11 to 3.14: set PYTHON")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -r requirements.lock
	$(BIN)/python -m pip install -q --no-deps --no-build-isolation -e .
	touch $@
