"""The log, on standard error: plain on a terminal, and with priorities for journald."""

import logging
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass

from concat_server.corpus.paths import visible
from concat_server.system.clock import clock_s

BURST = 60  # Lines that one place in the code may write at once,
REFILL_S = 2.0  # and how long it then waits for each further one.
_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


@dataclass
class _Allowance:
    lines: float
    counted_at: float
    left_out: int = 0
    last: logging.LogRecord | None = None


class RationedHandler(logging.StreamHandler):
    """Each place has its own allowance, so that a flood of one complaint hides no other."""

    def __init__(self, clock: Callable[[], float] = clock_s) -> None:
        super().__init__()
        self._clock = clock
        self._places: dict[tuple[str, int], _Allowance] = {}

    def emit(self, record: logging.LogRecord) -> None:
        now = self._clock()
        place = self._places.setdefault((record.pathname, record.lineno), _Allowance(BURST, now))
        place.lines = min(place.lines + (now - place.counted_at) / REFILL_S, BURST)
        place.counted_at, place.last = now, record
        if place.lines >= 1:
            place.lines -= 1
            self._write_last(place)
        else:
            place.left_out += 1

    def close(self) -> None:
        for place in self._places.values():
            if place.left_out:
                place.left_out -= 1
                self._write_last(place)
        super().close()

    def _write_last(self, place: _Allowance) -> None:
        assert place.last
        record = logging.makeLogRecord(vars(place.last))
        if place.left_out:
            record.msg = f"{record.msg} ({place.left_out} like this left out)"
        place.left_out, place.last = 0, None
        super().emit(record)


class _OneLineFormatter(logging.Formatter):
    """A traceback keeps its lines."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return visible(super().formatMessage(record))


class _JournalFormatter(_OneLineFormatter):
    """journald takes each line as an entry, and a leading <N> as its priority."""

    def format(self, record: logging.LogRecord) -> str:
        priority = _PRIORITIES.get(record.levelno, 2)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def say(*words: object, flush: bool = False) -> None:
    """Prints a line of a command's results, which may hold names of files."""
    print(visible(" ".join(map(str, words))), flush=flush)


def start_logging(*, rationed: bool) -> None:
    handler = RationedHandler() if rationed else logging.StreamHandler()
    handler.setFormatter(_JournalFormatter() if _is_journal() else _OneLineFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("concat_server").setLevel(logging.INFO)


def _is_journal() -> bool:
    """The variable alone proves nothing: a desktop's terminals inherit it."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
