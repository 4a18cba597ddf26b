"""Chooses audio and MIDI devices, and runs `doctor`."""

import asyncio
import json
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from concat_server.config.rig.rig import Rig
from concat_server.config.rig.rig_file import Edit, RigFile
from concat_server.daemon.front_ends import FrontEnds
from concat_server.daemon.instrument import Instrument
from concat_server.daemon.supervision.supervisor import Supervisor
from concat_server.errors import ConcatError
from concat_server.system.processes import module_command

_PATIENCE_S = 120.0
_CHOSEN = ("backend", "input", "output", "input_channels", "output_channels")


class Machine:
    def __init__(
        self,
        instrument: Instrument,
        supervisor: Supervisor,
        front_ends: FrontEnds,
        rig_file: RigFile,
    ) -> None:
        self._instrument, self._supervisor = instrument, supervisor
        self._front_ends, self._rig_file = front_ends, rig_file
        self._looking = asyncio.Lock()

    async def devices(self) -> dict[str, Any]:
        audio, midi = self._supervisor.audio_rig, self._front_ends.midi.rig
        device, kept = self._instrument.device, Rig()
        with suppress(ConcatError):
            kept = (
                (await asyncio.to_thread(self._rig_file.read)).rig if self._rig_file.path else kept
            )
        return {
            "outlasts_restart": {
                "audio": all(getattr(audio, x) == getattr(kept.audio, x) for x in _CHOSEN[1:]),
                "midi": (midi.inputs, midi.outputs) == (kept.midi.inputs, kept.midi.outputs),
            },
            "choices": (await self._ask("devices"))[0],
            "audio": {key: getattr(audio, key) for key in _CHOSEN} | {"backend": device.backend},
            "midi": {"inputs": midi.inputs, "outputs": midi.outputs},
            "sounding": {"input": device.input, "output": device.output, "rate": device.rate},
        }

    async def doctor(self) -> list[dict[str, str]]:
        path, status = self._rig_file.path, self._instrument.status()
        findings = await self._ask(
            "doctor", "--quick", "--running", *(["--config", str(path)] if path else [])
        )
        device = self._instrument.device
        own = {"topic": "devices", "verdict": "ok", "remedy": ""}
        own["text"] = f"{device.backend} at {device.rate} Hz: {device.input} -> {device.output}"
        if cause := str(status["cause"]) or device.warning:
            verdict = "problem" if status["cause"] else "warning"
            own |= {"verdict": verdict, "text": cause, "remedy": "plug it in, or choose another"}
        return [own, *findings]

    async def choose_audio(
        self,
        backend: str,
        input: str,
        output: str,
        input_channels: Sequence[int],
        output_channels: Sequence[int],
    ) -> str:
        """With no name, the usual device; with no channels, the first two."""
        if backend not in (
            "jack",
            "portaudio",
        ):  # The file backend would write wherever it is told.
            raise ConcatError("the backend is jack or portaudio")
        values = backend, input, output, [*input_channels], [*output_channels]
        edits: list[Edit] = [
            (["audio", key], x or None) for key, x in zip(_CHOSEN, values, strict=True)
        ]
        wanted = (await asyncio.to_thread(self._rig_file.with_edits, edits)).rig.audio
        chosen = {key: getattr(wanted, key) for key in _CHOSEN}
        await self._supervisor.switch(replace(self._supervisor.audio_rig, connect=True, **chosen))
        await self._keep(edits)
        return "the audio devices have changed"

    async def choose_midi(
        self, every_input: bool, inputs: Sequence[str], outputs: Sequence[str]
    ) -> str:
        edits: list[Edit] = [
            (["midi", "inputs"], None if every_input else [*inputs]),
            (["midi", "outputs"], [*outputs] or None),
        ]
        wanted, running = (
            (await asyncio.to_thread(self._rig_file.with_edits, edits)).rig.midi,
            self._front_ends.midi.rig,
        )
        self._front_ends.change_midi_ports(
            replace(running, inputs=wanted.inputs, outputs=wanted.outputs)
        )
        await self._keep(edits)
        return "the MIDI ports have changed"

    async def _keep(self, edits: Sequence[Edit]) -> None:
        try:
            await asyncio.to_thread(self._rig_file.change, edits)
        except ConcatError as error:
            raise ConcatError(f"they are in use, but only until a restart: {error}") from error

    async def _ask(self, *words: str) -> list[Any]:
        """In a process of its own: PortAudio lists devices only once, and a driver may hang."""
        command, env = module_command("concat_server", *words, "--json")
        async with self._looking:
            try:
                result = await asyncio.to_thread(
                    subprocess.run, command, env=env, capture_output=True, timeout=_PATIENCE_S,
                    stdin=subprocess.DEVNULL,
                )  # fmt: skip
            except (OSError, subprocess.TimeoutExpired) as error:
                raise ConcatError(f"`{words[0]}` did not run to its end: {error}") from error
        if not (lines := [line for line in result.stdout.splitlines() if line.startswith(b"{")]):
            cause = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ConcatError(f"`{words[0]}` failed: {cause}")
        return [*map(json.loads, lines)]
