# Home Assistant pins its own libraries and needs a newer Python, so it has an environment of its own.
HOMEASSISTANT_VENV ?= .venv-homeassistant

.PHONY: test-homeassistant

test-homeassistant: $(VENV)/.dev $(HOMEASSISTANT_VENV)/.installed
	HOMEASSISTANT_VENV=$(HOMEASSISTANT_VENV) $(BIN)/pytest -q -n 4 tests/homeassistant

$(HOMEASSISTANT_VENV)/.installed: tests/homeassistant/constraints.txt | system-packages
	@echo "Installing Home Assistant into $(HOMEASSISTANT_VENV)"
	@python=$$(tests/homeassistant/find-python) && "$$python" -m venv $(HOMEASSISTANT_VENV)
	@$(HOMEASSISTANT_VENV)/bin/pip install --quiet --no-deps --requirement $<
	@touch $@
