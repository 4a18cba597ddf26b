"""Keeps the thread that builds decks off Python's lock while the engine is at work.

The engine lets go of that lock at every kernel, dozens of times in a hop, and would have to win it
back each time. Priority does not help, since on a second core both threads run.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# An engine that takes no nap in this time may need the very deck that is waiting.
_PATIENCE_S = 0.1


class RightOfWay:
    def __init__(self) -> None:
        self._road, self._is_taken = threading.Lock(), False

    def take(self) -> None:
        """For the engine's thread, which goes on whether or not it has got it."""
        self._is_taken = self._is_taken or self._road.acquire(blocking=False)

    def leave(self) -> None:
        if self._is_taken:
            self._is_taken = False
            self._road.release()

    @contextmanager
    def giving_way(self) -> Iterator[None]:
        """For any other thread. It then stops at its next call or return, until the engine naps."""

        def give_way(*_: object) -> None:
            if not self._is_taken:
                return
            if self._road.acquire(timeout=_PATIENCE_S):
                self._road.release()
            else:
                sys.setprofile(None)

        sys.setprofile(give_way)  # So that no loop, ours or a library's, has to remember to ask.
        try:
            yield
        finally:
            sys.setprofile(None)
