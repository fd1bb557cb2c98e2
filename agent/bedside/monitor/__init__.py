"""The pure middle: frames, settings and commands in, messages out, on sensor time."""
