"""One module for each command. Each is light to import, so that `--help` is quick."""
