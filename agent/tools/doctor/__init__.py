"""What `breathwatch doctor` checks and shows."""
