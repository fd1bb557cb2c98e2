"""What `analyze` shows to people."""
