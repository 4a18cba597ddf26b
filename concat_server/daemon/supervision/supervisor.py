"""Keeps the sound going: notices that it has stopped, and brings it back as it was."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from concat_server.audio.backends.device import AbsentError, DeviceInfo
from concat_server.audio.messages import Open, Start, Stopped
from concat_server.config.rig.audio_section import AudioRig
from concat_server.config.rig.rig import Rig
from concat_server.daemon.instrument import Instrument
from concat_server.daemon.supervision.audio_link import AudioLink
from concat_server.errors import ConcatError
from concat_server.system.clock import clock_s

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
        self._orders: asyncio.Queue[tuple[AudioRig, asyncio.Future[None]]] = asyncio.Queue()

    @property
    def audio_rig(self) -> AudioRig:
        return self._rig.audio

    async def switch(self, wanted: AudioRig) -> None:
        """Plays on other devices. If they fail, it says why and goes back to the old ones."""
        self._orders.put_nowait((wanted, answer := asyncio.get_running_loop().create_future()))
        await asyncio.shield(answer)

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
            self._instrument.warn(warning)

    async def run(self) -> None:
        """Until it is cancelled, or a fault comes that waiting cannot mend."""
        is_down = self._health.state == "waiting"
        while True:
            playing = asyncio.create_task(self._keep_playing(is_down=is_down))
            order = asyncio.create_task(self._orders.get())
            try:
                await asyncio.wait([playing, order], return_when=asyncio.FIRST_COMPLETED)
            finally:
                playing.cancel()
                order.cancel()
                await asyncio.wait([playing, order])
            if not playing.cancelled():
                return playing.result()
            is_down = not await self._try_devices(*order.result())

    async def _try_devices(self, wanted: AudioRig, answer: asyncio.Future[None]) -> bool:
        audio, instrument, wiring = self._audio, self._instrument, self._audio.wiring
        self._health.state, self._health.cause = "recovering", "changing the audio devices"
        try:
            await audio.restart()
            audio.wiring = None
            await instrument.revive()
            async with asyncio.timeout(_START_S):
                device = await audio.ask(Open(wanted, self._rig.service.name))
            await instrument.move_to(device)
            await self.start()
            # Some open well, and then play nothing.
            before = int(audio.shared["captured"])
            if (await asyncio.wait([audio.stopped], timeout=_QUIET_LOOKS * _LOOK_S))[0]:
                raise ConcatError(audio.stopped.result().cause)
            if audio.shared["captured"] == before:
                raise ConcatError("the new device stalled")
        except (ConcatError, TimeoutError) as error:
            cause = str(error) or "the new device did not answer"
            self._health.state, self._health.cause = "recovering", f"{cause}; going back"
            with suppress(ConcatError):  # Then `_recover` fails too, and starts over.
                await audio.restart()
                await instrument.revive()
            audio.wiring = wiring
            answer.set_exception(ConcatError(f"{cause}; the old devices are back in use"))
            return False
        self._rig = replace(self._rig, audio=wanted)
        self._announce(device)
        answer.set_result(None)
        return True

    async def _keep_playing(self, *, is_down: bool) -> None:
        if is_down:
            await self._recover(is_fresh=True)
        while True:
            began_s = clock_s()
            stopped = await self._watch()
            if stopped.fault == "final":
                raise ConcatError(stopped.cause)
            if clock_s() - began_s > _STEADY_S:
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
            elif missing and not (audio.wiring and audio.wiring.plays_on):
                health.state, health.cause = "waiting", f"{', '.join(missing)} went away"
            else:
                health.state, health.cause = "running", ""
                health.look(device, self._rig.audio.input_channels, self._instrument.used_inputs)
                self._instrument.recent_levels.look()
        return audio.stopped.result()

    def _note_missing(self, before: tuple[str, ...]) -> tuple[str, ...]:
        wiring = self._audio.wiring
        missing = wiring.missing if wiring else ()
        if wiring and missing and not before:
            loose = ", ".join(cable.port for cable in wiring.cables if cable.peer in missing)
            plan = f"all but {loose} play on" if wiring.plays_on else "waiting for it"
            self._instrument.fail(f"{', '.join(missing)} went away; {plan}")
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
        self._announce(device)

    def _announce(self, device: DeviceInfo) -> None:
        log.info("sound is running at %d Hz: %s; %s", device.rate, device.input, device.output)
        self._instrument.resume_preloading()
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
