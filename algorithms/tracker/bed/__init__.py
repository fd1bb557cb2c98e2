"""Stage 4: evidence becomes one belief about the bed, a choice of whom to follow, and a status."""
