"""Ableton Link: shares the tempo with other programs, and gives their beat."""

import logging

from concat_server.control.console import CLOCK, Console
from concat_server.errors import ConcatError

log = logging.getLogger(__name__)

_BAR_BEATS = 4
_SAME_BPM = 0.001


def check_link() -> None:
    try:
        import aalink  # noqa: F401
    except ImportError as error:
        raise ConcatError(
            "Ableton Link is not installed, as it is under the GPL; in this environment, run: "
            "pip install aalink"
        ) from error


class LinkSession:
    """Only a hand on `tempo` changes the others' tempo. A preset that names one does not."""

    def __init__(self, console: Console) -> None:
        import aalink

        self._console, console.instrument.reports["link_peers"] = console, 0
        self._agreed = self._ours = float(console.value("tempo") or 0)
        self._link = aalink.Link(self._agreed)
        self._link.quantum, self._link.enabled = _BAR_BEATS, True

    def read(self) -> tuple[float, float]:
        """The beat now, and the tempo."""
        return self._link.beat, self._link.tempo

    def keep_up(self) -> None:
        link, console = self._link, self._console
        if (peers := link.num_peers) != console.instrument.reports["link_peers"]:
            alone = f"; going on at {link.tempo:.1f} bpm" if not peers else ""
            log.info("Link has %d other%s%s", peers, "s" * (peers != 1), alone)
            console.instrument.reports["link_peers"] = peers
        ours = float(console.value("tempo") or 0)
        if ours != self._ours and (console.mover("tempo") not in (None, CLOCK) or not peers):
            link.tempo = self._agreed = self._ours = ours
        elif ours != self._ours or abs(link.tempo - self._agreed) > _SAME_BPM:
            self._agreed = link.tempo
            self._ours = float(console.knob("tempo").coerce(round(self._agreed, 3)) or 0)
            console.set("tempo", self._ours, CLOCK)

    def close(self) -> None:
        self._link.enabled = False
