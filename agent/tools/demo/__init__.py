"""The real daemon on a simulated sleeper, seen from a subscriber's side."""
