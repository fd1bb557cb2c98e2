"""Stage 2: the echo becomes the things that move in it, and the sleeper's chest a trace in millimetres."""
