"""Frames in, observations out. No I/O, clock or threads."""
