"""The daemon and its commands. Nothing here is public Python API."""
