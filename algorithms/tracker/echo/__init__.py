"""Stage 1: frames become a clean echo on a time grid, with its fast motion and the radar's view."""
