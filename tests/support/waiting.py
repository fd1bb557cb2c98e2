"""Waiting for conditions, never for time."""

import time


def wait_until(condition, what, timeout_s=60):
    """Return the condition's first true value. The timeout only bounds a failure; it measures nothing."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {timeout_s} s for {what}"
        time.sleep(0.02)
    return value
