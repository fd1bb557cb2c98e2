"""What outlasts a restart: the history, and the users."""
