"""Keeps the sound going: notices that it has stopped, and brings it back as it was."""

import asyncio
import logging
import time
from collections.abc import Callable

from concat_server.audio.backends.device import AbsentError, DeviceInfo
from concat_server.audio.messages import Open, Start, Stopped
from concat_server.config.rig.rig import Rig
from concat_server.daemon.instrument import Instrument
from concat_server.daemon.supervision.audio_link import AudioLink
from concat_server.errors import ConcatError

log = logging.getLogger(__name__)

# Stalls are counted in looks, not by the clock, so a machine that slept does not see one.
_LOOK_S, _QUIET_LOOKS = 0.1, 5
_STALL_LOOKS = {"portaudio": 15, "jack": 50, "file": 50}  # JACK pauses for any late client.
_RETRY_S = 0.25
_START_S = 20.0  # PortAudio would wait ten minutes for a JACK graph that is stuck.
_STEADY_S = 10.0  # A run this long clears the count of failures.
_FAILING, _MOST_PAUSE_S = 3, 5.0


class Supervisor:
    """`on_return` is called each time that the device has been opened anew."""

    def __init__(self, audio: AudioLink, instrument: Instrument, rig: Rig) -> None:
        self.on_return: Callable[[DeviceInfo], None] = lambda _: None
        self._audio, self._instrument, self._rig = audio, instrument, rig
        self._health = instrument.health
        self._failures = 0

    async def start(self) -> None:
        """Starts the device that is open, and returns once sound flows or clearly does not."""
        audio, health = self._audio, self._health
        before = int(audio.shared["captured"])
        try:
            async with asyncio.timeout(_START_S):
                health.memory_locked = await audio.ask(Start())
        except TimeoutError:
            raise AbsentError(f"the audio device did not start in {_START_S:g} s") from None
        for _ in range(400):
            if audio.shared["captured"] != before or audio.stopped.done():
                break
            await asyncio.sleep(0.005)
        health.state, health.cause = "running", ""
        if warning := self._instrument.device.warning:
            log.warning("%s", warning)

    async def run(self) -> None:
        """Until it is cancelled, or a fault comes that waiting cannot mend."""
        if self._health.state == "waiting":
            await self._recover(is_fresh=True)
        while True:
            began_s = time.monotonic()
            stopped = await self._watch()
            if stopped.fault == "final":
                raise ConcatError(stopped.cause)
            if time.monotonic() - began_s > _STEADY_S:
                self._failures = 0
            self._failures += stopped.fault == "engine"
            self._health.state = "waiting" if stopped.fault == "device" else "recovering"
            self._health.cause = stopped.cause
            plan = "waiting for it" if stopped.fault == "device" else "starting it again"
            self._instrument.fail(f"{stopped.cause}; {plan}")
            await self._recover(is_fresh=False)
            self._health.recoveries += 1

    async def _watch(self) -> Stopped:
        audio, health, device = self._audio, self._health, self._instrument.device
        counts, still = {"captured": -1, "rendered": -1}, {"captured": 0, "rendered": 0}
        missing: tuple[str, ...] = ()
        while not (await asyncio.wait([audio.stopped], timeout=_LOOK_S))[0]:
            for name, before in counts.items():
                counts[name] = int(audio.shared[name])
                still[name] = still[name] + 1 if counts[name] == before else 0
            missing = self._note_missing(missing)
            if still["captured"] >= _QUIET_LOOKS:
                health.state, health.cause = "waiting", "the audio device stalled"
                if still["captured"] >= _STALL_LOOKS[device.backend]:
                    return Stopped(health.cause, "device")
            elif still["rendered"] - still["captured"] >= _QUIET_LOOKS:
                health.state, health.cause = "stalled", "the engine hung"
                if still["rendered"] >= 4 * _QUIET_LOOKS:
                    return Stopped(health.cause, "engine")
            elif missing:
                health.state, health.cause = "waiting", f"{', '.join(missing)} went away"
            else:
                health.state, health.cause = "running", ""
                health.look(device)
        return audio.stopped.result()

    def _note_missing(self, before: tuple[str, ...]) -> tuple[str, ...]:
        missing = self._audio.wiring.missing if self._audio.wiring else ()
        if missing and not before:
            self._instrument.fail(f"{', '.join(missing)} went away; waiting for it")
        elif before and not missing:
            log.info("%s is back", ", ".join(before))
        return missing

    async def _recover(self, *, is_fresh: bool) -> None:
        instrument = self._instrument
        while True:
            try:
                if self._failures >= _FAILING:
                    self._health.state = "failing"
                if not is_fresh:
                    await self._audio.restart()
                    if self._failures >= _FAILING:
                        await asyncio.sleep(min(self._failures - _FAILING + 1, _MOST_PAUSE_S))
                    await instrument.revive()  # Now, so that the device need not wait for it.
                await instrument.move_to(device := await self._await_device())
                await self.start()
                break
            except ConcatError as error:
                if str(error) != self._health.cause:
                    instrument.fail(f"{error}; trying again")
                self._health.cause, is_fresh = str(error), False
                self._failures += not isinstance(error, AbsentError)
                await asyncio.sleep(_RETRY_S)
        log.info("sound is running at %d Hz: %s; %s", device.rate, device.input, device.output)
        instrument.resume_preloading()
        self.on_return(device)

    async def _await_device(self) -> DeviceInfo:
        audio, health = self._audio, self._health
        while True:
            try:
                request = Open(self._rig.audio, self._rig.service.name, audio.wiring, waits=True)
                device: DeviceInfo = await audio.ask(request)
                return device
            except AbsentError as error:
                if str(error) != health.cause:
                    log.info("waiting: %s", error)
                health.state, health.cause = "waiting", str(error)
            await asyncio.sleep(_RETRY_S)
