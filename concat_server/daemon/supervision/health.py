"""How the sound is doing, and what the performer should be told about it."""

import logging
import math
import os
import sys
from collections.abc import Sequence

import numpy as np

from concat_server.audio.backends.device import DeviceInfo
from concat_server.audio.lone_side import lone_side, lone_side_remark, side_powers
from concat_server.audio.shared_state import DROPOUT_SLOTS, SharedState
from concat_server.config.rig.audio_section import MOST_HEADROOM_MS
from concat_server.system.priority import REFUSAL_REMEDY

log = logging.getLogger(__name__)

SILENCE_S = 5.0
_REPEAT_S = {"silence": 600.0, "overload": 30.0, "clipping": 60.0, "lone side": 600.0}
_LONE_S, _PLAYING = 3.0, 1e-5  # Seconds of one side alone, at a power that is more than hiss.
_SETTLING_S = 2.0  # The first hops find every cache cold, and the governor is over it by then.
_PERMISSION = (
    "on macOS, allow {} in System Settings > Privacy & Security > Microphone, since "
    "without permission the input is silent"
)


class Health:
    """The supervisor sets `state`, and calls `look` while the sound runs."""

    def __init__(
        self, shared: SharedState, *, listens: bool, fixed_ms: float | None = None
    ) -> None:
        self._fixed_ms, self._told_frames = fixed_ms, 0
        self.state, self.cause, self.recoveries = "starting", "", 0
        self.memory_locked = self._advised = False
        self._shared, self._listens = shared, listens
        self._looked_at = self._coasted = self._dropouts = self._seen_dropouts = 0
        self._clipped = 0
        self._lag_needed = self._told_burst = self._told_lag = 0  # In frames.
        self._headroom_needed_ms = 0
        self._played_s = self._silent_s = 0.0
        self._lone_channel, self._lone_s = 0, 0.0
        self._told_s: dict[str, float] = {}

    @property
    def real_time(self) -> bool:
        return bool(self._shared["real_time_engine"] and self._shared["real_time_callback"])

    def status(self) -> dict[str, str | int | float]:
        shared = self._shared
        return {
            "state": self.state,
            "cause": self.cause,
            "recoveries": self.recoveries,
            "effort": 1 - float(shared["shed"]),
            "coasted": int(shared["coasted"]),
            "drift_ppm": round(1e6 * float(shared["drift"]), 1),
            "clipped": int(shared["clipped"]),
            "input_silent": int(self._silent_s >= SILENCE_S),
            "lone_input_channel": self._lone_channel if self._lone_s >= _LONE_S else 0,
            "headroom_needed_ms": self._headroom_needed_ms,
            "burst": int(max(shared["burst"], shared["block"])),
            "real_time": int(self.real_time),
            "real_time_engine": int(shared["real_time_engine"]),
            "real_time_callback": int(shared["real_time_callback"]),
            "memory_locked": int(self.memory_locked),
        }

    def look(
        self, device: DeviceInfo, input_channels: Sequence[int] = (), used: Sequence[int] = (0,)
    ) -> None:
        """`input_channels` are those of `main`, and `used` are the inputs that layers hear."""
        shared, rate, was_silent = self._shared, device.rate, self._silent_s >= SILENCE_S
        frames = int(shared["rendered"]) - self._looked_at
        self._looked_at += frames
        self._played_s += frames / rate
        if self._played_s > 1 and not self._advised:  # It began by waiting, so the banner had none.
            for remedy in self.remedies():
                log.warning("%s", remedy)
        if self._listens and frames > 0:
            heard = shared.latest("input", frames)
            self._silent_s = (
                0.0 if any(heard[n].any() for n in used) else self._silent_s + frames / rate
            )
            self._report_lone_side(heard[0], frames / rate, input_channels if 0 in used else (1,))
        if self._silent_s >= SILENCE_S and not was_silent and self._is_due("silence"):
            is_agent = os.environ.get("XPC_SERVICE_NAME", "").startswith("concat-server.")
            permission = _PERMISSION.format("concat-server" if is_agent else "the terminal")
            log.warning(
                "the input has been digital silence for %g s: check the routing, the input device "
                "and its channels; %s", SILENCE_S, permission,
            )  # fmt: skip
        self._report_clipping()
        self._report_strain(rate)
        self._report_bursts(device)
        self._report_slowness(rate)
        self._report_lateness(rate)

    def remedies(self) -> list[str]:
        """For what the system refused."""
        self._advised = True
        if sys.platform != "linux":
            return [] if self.real_time else [f"no real-time priority: {REFUSAL_REMEDY}"]
        wants = {
            "no real-time priority": (self.real_time, "rtprio 95"),
            "memory is not locked": (self.memory_locked, "memlock unlimited"),
        }
        return [
            f"{lack}: join the group audio, put '@audio - {limit}' in "
            "/etc/security/limits.d/audio.conf, and log in again"
            for lack, (granted, limit) in wants.items()
            if not granted
        ]

    def _report_lone_side(self, heard: np.ndarray, seconds: float, chosen: Sequence[int]) -> None:
        """A rest in the playing changes nothing."""
        powers = side_powers(np.nan_to_num(heard, posinf=0, neginf=0))
        if len(chosen) != 1 and powers.max() < _PLAYING:
            return
        side = None if len(chosen) == 1 else lone_side(powers)
        channel = 0 if side is None else (chosen or (1, 2))[side]
        before_s = self._lone_s if channel == self._lone_channel else 0.0
        self._lone_channel, self._lone_s = channel, before_s + seconds
        if side is not None and before_s < _LONE_S <= self._lone_s and self._is_due("lone side"):
            log.warning(
                "the input %s; for a microphone or another mono source, give --input-channels %d, "
                "or `input_channels: %d` in the rig file", lone_side_remark(side), channel, channel,
            )  # fmt: skip

    def _report_clipping(self) -> None:
        if (clipped := int(self._shared["clipped"])) > self._clipped and self._is_due("clipping"):
            log.warning(
                "%d samples of input were clipped: turn down what feeds this server, since "
                "`input_gain` comes too late to help", clipped - self._clipped,
            )  # fmt: skip
            self._clipped = clipped

    def _report_strain(self, rate: int) -> None:
        shared = self._shared
        coasted, dropouts = int(shared["coasted"]), int(shared["dropouts"])
        for number in range(max(self._seen_dropouts, dropouts - DROPOUT_SLOTS), dropouts):
            needed = int(shared["lag_needed"][number % DROPOUT_SLOTS])
            self._lag_needed = max(self._lag_needed, needed)
        self._seen_dropouts, needed_ms = dropouts, math.ceil(1000 * self._lag_needed / rate)
        if dropouts != self._dropouts:
            self._headroom_needed_ms = needed_ms
        is_shedding = shared["shed"] and self._played_s > _SETTLING_S
        is_strained = is_shedding or (coasted, dropouts) != (self._coasted, self._dropouts)
        if not (is_strained and self._is_due("overload")):
            return
        advice = "lower `particles` or `polyphony`, or raise `headroom_ms`"
        if self._lag_needed:
            late_ms = max(1000 * (self._lag_needed - int(shared["lag"])) / rate, 0)
            advice = f"the engine was up to {late_ms:.0f} ms late, and "
            if needed_ms <= MOST_HEADROOM_MS:
                advice += f"`headroom_ms: {needed_ms}` would have held"
            else:
                advice += "no `headroom_ms` covers that: look for what stalls this machine"
            advice += "; or lower `particles` or `polyphony`" * bool(shared["shed"])
        elif dropouts != self._dropouts:
            advice = "the input device's blocks came late; its delay grows if that recurs"
        log.warning(
            "overload: using %.0f%% of the particles, with %d more late hops and %d more "
            "dropouts; %s",
            100 * (1 - shared["shed"]), coasted - self._coasted, dropouts - self._dropouts, advice,
        )  # fmt: skip
        self._coasted, self._dropouts, self._lag_needed = coasted, dropouts, 0

    def _report_bursts(self, device: DeviceInfo) -> None:
        """Says what the device allows, when that is much more latency than was asked for."""
        shared = self._shared
        burst, lag = int(max(shared["burst"], shared["block"])), int(shared["lag"])
        if burst != self._told_burst and burst == lag > 2 * shared["headroom"] > 0:
            self._told_burst, frames = burst, lag + shared["latency"] + shared["bridge_lag"]
            remedy = "use a smaller block"
            if burst > shared["block"]:
                remedy = "name the card itself and not a mixer such as `default`, or use JACK"
            log.warning(
                "'%s' takes %d frames at a time, so it allows no less than %.1f ms of latency; "
                "for less, %s", device.output, burst, 1000 * frames / device.rate, remedy,
            )  # fmt: skip

    def _report_slowness(self, rate: int) -> None:
        shared = self._shared
        if shared["is_slow"] and self._told_lag != shared["lag"] >= shared["headroom"]:
            self._told_lag = int(shared["lag"])
            log.warning(
                "this machine is slow at a hop, so it allows no less than %.1f ms of latency "
                "without dropouts; `headroom_ms` overrides that",
                1000 * (shared["lag"] + shared["latency"] + shared["bridge_lag"]) / rate,
            )

    def _report_lateness(self, rate: int) -> None:
        frames = int(self._shared["lag"] + self._shared["latency"])
        if self._fixed_ms and frames != self._told_frames and self._played_s > 1:
            self._told_frames, latency_ms = frames, 1000 * frames / rate
            if abs(latency_ms - self._fixed_ms) > 0.5:
                log.warning(
                    "the latency is %.1f ms, and not the %g of `latency_ms`: these settings or "
                    "this block size do not allow that", latency_ms, self._fixed_ms,
                )  # fmt: skip

    def _is_due(self, topic: str) -> bool:
        if self._played_s - self._told_s.get(topic, -math.inf) < _REPEAT_S[topic]:
            return False
        self._told_s[topic] = self._played_s
        return True
