"""Recognises our own feedback when a client sends it straight back.

An echo that is a moment old would undo the move that came after it, and be fed back in turn.
"""

from collections import defaultdict, deque
from ctypes import c_float
from typing import NamedTuple

from concat_server.control.osc.methods import Args
from concat_server.control.osc.peers import Caller, Peer

_ECHO_S = 0.25
_SURE = 3
_FORGIVEN_S = 5.0  # Without an echo. The port may belong to another client by then.
_MOST_REMEMBERED = 4096


class _Sent(NamedTuple):
    time: float
    args: Args
    origin: object


def _as_carried(args: Args) -> Args:
    """As they would be after a trip through OSC's 32-bit floats."""
    return [float(f"{c_float(arg).value:.7g}") if type(arg) is float else arg for arg in args]


class EchoFilter:
    def __init__(self) -> None:
        self._sent: dict[tuple[str, str], deque[_Sent]] = defaultdict(lambda: deque(maxlen=16))
        self._runs: dict[Peer, tuple[int, float]] = {}  # Echoes in a row, and the last's time.

    def note(self, host: str, address: str, args: Args, origin: object, now: float) -> None:
        if len(self._sent) > _MOST_REMEMBERED:
            self._sent.clear()
        self._sent[host, address].append(_Sent(now, _as_carried(args), origin))

    def is_echo(self, caller: Caller, args: Args, now: float) -> bool:
        """Anyone may hit on a value that has just gone out, so it takes a run to be sure."""
        recent = self._sent.get((caller.peer.host, caller.address)) or deque()
        run, last = self._runs.get(caller.peer, (0, now))
        run, args = run * (now - last < _FORGIVEN_S), _as_carried(args) if recent else args
        for sent in recent:
            is_same = sent.args == args and now - sent.time < _ECHO_S
            # Returning to one's own last value proves nothing: any switch does that.
            if is_same and (run >= _SURE or sent.origin != caller):
                recent.remove(sent)
                if len(self._runs) > _MOST_REMEMBERED:
                    self._runs.clear()
                self._runs[caller.peer] = run + 1, now
                return run >= _SURE
        if run < _SURE:
            self._runs.pop(caller.peer, None)
        return False
