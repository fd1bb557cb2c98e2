"""Saving raw frames: a whole source for `breathwatch record`, and clips around the daemon's alarms."""
