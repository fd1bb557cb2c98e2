"""One trace of the chest in, vital signs out."""
