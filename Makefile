PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Without the filter, setuptools prints a page of advice about editable installs.
PIP := PYTHONWARNINGS=ignore $(BIN)/pip install --quiet --constraint constraints.txt

.PHONY: demo demo-web test test-web bench train lint system-packages browser

demo: $(VENV)/.demo
	@$(BIN)/breathwatch demo

demo-web: $(VENV)/.demo
	@$(BIN)/breathwatch demo --web

# The tests mostly wait on brokers and daemons, so more workers than cores pay.
test: lint
	$(BIN)/pytest -q -n 4 --dist worksteal

test-web: $(VENV)/.dev browser
	$(BIN)/pytest -q -n 2 tests/browser

bench: $(VENV)/.dev browser
	@$(BIN)/python -m tests.benchmarks

# Left to itself, the allocator hands JAX's buffers back to the system at every update, which doubles the time.
train: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 MALLOC_ARENA_MAX=1 MALLOC_MMAP_MAX_=0 MALLOC_TRIM_THRESHOLD_=4000000000 \
		$(BIN)/python -m training $(if $(CLIPS),--clips "$(CLIPS)")

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

system-packages:
	@tests/install-system-packages

browser:
	@tests/install-system-packages --browser

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet "pip>=25.1"

$(VENV)/.demo: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Breathwatch into $(VENV)"
	@$(PIP) --editable ".[demo,web]"
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | system-packages $(BIN)/pip
	@echo "Installing Breathwatch and its test tools into $(VENV)"
	@$(PIP) --editable ".[all]" --group dev --group train
	@touch $@

-include tests/*/targets.mk
