"""Tests wait for what they expect, and never for a time."""

import time

PATIENCE_S = 90  # Only a hang takes this long; no test depends on being quick.


def until(condition, what="the condition"):
    """Polls until `condition()` is true, and returns its value."""
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result
