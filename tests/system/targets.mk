.PHONY: test-system

# Without root, each test that boots a machine skips and says so. The machines mostly wait, so three run at once.
test-system: $(VENV)/.dev
	@tests/system/install-packages
	$(BIN)/pytest -q -rfEs -n 3 --maxschedchunk 1 tests/system
