.PHONY: test-system

# Without root, each test skips and says so.
test-system: $(VENV)/.dev
	@tests/system/install-packages
	$(BIN)/pytest -q -rfEs tests/system
