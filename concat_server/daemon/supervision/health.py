"""How the sound is doing, and what the performer should be told about it."""

import logging
import math
import sys

from concat_server.audio.shared_state import SharedState

log = logging.getLogger(__name__)

SILENCE_S = 5.0
_REPEAT_S = {"silence": 600.0, "overload": 30.0}
_PERMISSION = (
    "on macOS, allow the terminal in System Settings > Privacy & Security > Microphone, since "
    "without permission the input is silent"
)


class Health:
    """The supervisor sets `state`, and calls `look` while the sound runs."""

    def __init__(self, shared: SharedState, *, listens: bool) -> None:
        self.state, self.cause, self.recoveries = "starting", "", 0
        self.real_time = self.memory_locked = self._advised = False
        self._shared, self._listens = shared, listens
        self._looked_at = self._coasted = self._dropouts = 0
        self._played_s = self._silent_s = 0.0
        self._told_s: dict[str, float] = {}

    def status(self) -> dict[str, str | int | float]:
        shared = self._shared
        return {
            "state": self.state,
            "cause": self.cause,
            "recoveries": self.recoveries,
            "effort": 1 - float(shared["shed"]),
            "coasted": int(shared["coasted"]),
            "drift_ppm": round(1e6 * float(shared["drift"]), 1),
            "input_silent": int(self._silent_s >= SILENCE_S),
            "real_time": int(self.real_time),
            "memory_locked": int(self.memory_locked),
        }

    def look(self, rate: int) -> None:
        shared, was_silent = self._shared, self._silent_s >= SILENCE_S
        frames = int(shared["rendered"]) - self._looked_at
        self._looked_at += frames
        self._played_s += frames / rate
        if self._played_s > 1 and not self._advised:  # It began by waiting, so the banner had none.
            for remedy in self.remedies():
                log.warning("%s", remedy)
        if self._listens and frames > 0:
            is_heard = shared.latest("input", frames).any()
            self._silent_s = 0.0 if is_heard else self._silent_s + frames / rate
        if self._silent_s >= SILENCE_S and not was_silent and self._is_due("silence"):
            log.warning(
                "the input has been digital silence for %g s: check the routing, the input device "
                "and its channels; %s", SILENCE_S, _PERMISSION,
            )  # fmt: skip
        coasted, dropouts = int(shared["coasted"]), int(shared["dropouts"])
        is_strained = shared["shed"] or (coasted, dropouts) != (self._coasted, self._dropouts)
        if is_strained and self._is_due("overload"):
            log.warning(
                "overload: using %.0f%% of the particles, with %d more late hops and %d more "
                "dropouts; lower `particles` or `polyphony`, or raise `headroom_ms`",
                100 * (1 - shared["shed"]), coasted - self._coasted, dropouts - self._dropouts,
            )  # fmt: skip
            self._coasted, self._dropouts = coasted, dropouts

    def remedies(self) -> list[str]:
        """For what the system refused. Only Linux grants these on request."""
        self._advised = True
        wants = {
            "no real-time priority": (self.real_time, "rtprio 95"),
            "memory is not locked": (self.memory_locked, "memlock unlimited"),
        }
        return [
            f"{lack}: join the group audio, put '@audio - {limit}' in "
            "/etc/security/limits.d/audio.conf, and log in again"
            for lack, (granted, limit) in wants.items()
            if not granted and sys.platform == "linux"
        ]

    def _is_due(self, topic: str) -> bool:
        if self._played_s - self._told_s.get(topic, -math.inf) < _REPEAT_S[topic]:
            return False
        self._told_s[topic] = self._played_s
        return True
