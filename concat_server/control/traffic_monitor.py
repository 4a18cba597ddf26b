"""`--monitor`, and warnings about traffic. Both are rationed, since a flood would fill a disk."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from concat_server.control.console import Console
from concat_server.system.clock import clock_s

log = logging.getLogger(__name__)


class Ration:
    """Lets `per_second` through, and counts the rest in `refused`."""

    def __init__(self, per_second: int) -> None:
        self.refused = 0
        self._per_second = self._left = per_second
        self._renewed = 0.0

    def take(self) -> bool:
        if (now := clock_s()) - self._renewed >= 1:
            self._renewed, self._left = now, self._per_second
        self._left -= 1
        self.refused += self._left < 0
        return self._left >= 0


def printable(text: str) -> str:
    """Text from the network, cut short and with nothing that a terminal would obey."""
    return "".join(letter if letter.isprintable() else "?" for letter in text[:400])


def _show(line: str) -> None:
    encoding = sys.stdout.encoding or "ascii"
    with suppress(OSError):  # Whatever it was piped to has gone.
        print(line.encode(encoding, "replace").decode(encoding), flush=True)


class TrafficMonitor:
    def __init__(self, console: Console, *, enabled: bool) -> None:
        self.enabled, self._console = enabled, console
        self._lines, self._warnings = Ration(200), Ration(20)

    @contextmanager
    def watching(self, arrival: Callable[[], str]) -> Iterator[None]:
        """Prints what arrived, and what was done about it within."""
        if not self.enabled or not self._lines.take():
            yield
            return
        traces = self._console.traces = []
        try:
            yield
        finally:
            self._console.traces = None
            if skipped := self._lines.refused:
                _show(f"({skipped} more not shown)")
                self._lines.refused = 0
            _show(printable(f"{arrival()} -> {', '.join(traces) or 'ignored'}"))

    def note(self, outcome: str) -> None:
        if self._console.traces is not None:
            self._console.traces.append(outcome)

    def warn(self, cause: str) -> bool:
        """Says whether the warning was within the ration."""
        self.note(f"error: {cause}")
        if allowed := self._warnings.take():
            log.warning("%s", printable(cause))
        return allowed
