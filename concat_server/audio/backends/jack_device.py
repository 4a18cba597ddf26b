"""JACK, with named audio and MIDI ports."""

from dataclasses import replace
from typing import Any

import numpy as np

from concat_server.audio.backends import loopback_warning
from concat_server.audio.backends.call_times import Clock
from concat_server.audio.backends.device import (
    AbsentError,
    Cable,
    Device,
    DeviceInfo,
    Wiring,
    layout_of,
    remarks,
)
from concat_server.audio.backends.jack_callback import Client, process
from concat_server.audio.backends.jack_client import LatencyReport, open_client, playback_latency
from concat_server.audio.backends.jack_patchbay import JackPatchbay
from concat_server.audio.shared_state import SharedState
from concat_server.config.groups import MAIN, Group
from concat_server.config.rig.audio_section import AudioRig
from concat_server.errors import ConcatError, suggestion
from concat_server.system.priority import thread_id_function


class JackDevice(Device):
    def __init__(
        self, rig: AudioRig, shared: SharedState, name: str, before: Wiring | None
    ) -> None:
        self._shared, self._midi_losses = shared, 0
        client = self._client = open_client(before.client if before else name, exactly=bool(before))
        client.set_shutdown_callback(self._note_shutdown)
        try:
            cables, warning = (before.cables, "") if before else self._first_cables(rig)
        except ConcatError:
            client.close()
            raise
        self._ins = [[*map(client.inports.register, _names(x, "in"))] for x in rig.groups.inputs]
        self._outs = [
            [*map(client.outports.register, _names(x, "out"))] for x in rig.groups.outputs
        ]
        ins, outs = ([port for some in way for port in some] for way in (self._ins, self._outs))
        midi = [client.midi_inports.register("midi_in"), client.midi_outports.register("midi_out")]
        self._ports = ins + outs + midi
        self._latency = LatencyReport(client, ins, outs)
        self._patchbay = JackPatchbay(client, self._ports, cables)
        self.wiring = Wiring("jack", client.name, cables)
        sources, sinks = (
            [*dict.fromkeys(cable.peer for cable in cables if cable.port in names)]
            for names in ({port.shortname for port in way} for way in (ins, outs))
        )
        self.info = DeviceInfo(
            "jack", client.samplerate, client.blocksize, _describe(ins, "from", sources),
            _describe(outs, "to", sinks), 0,
            remarks(warning, loopback_warning.of_ports(sources, sinks)),
        )  # fmt: skip

    def start(self) -> None:
        import jack

        ffi, library, client = jack._ffi, jack._lib, self._client

        def address(pointer: Any) -> int:
            return int(ffi.cast("intptr_t", pointer))

        midi_in, midi_out = (address(port._ptr) for port in self._ports[-2:])
        ins, outs = (
            np.array([[address(some[side]._ptr) for side in (0, -1)] for some in way], np.int64)
            for way in (self._ins, self._outs)
        )
        names = [*Client.layouts][[*Client.layouts].index("port_get_buffer") :]
        self._handles = Client(
            shared=self._shared, clock=Clock(), rate=self.info.rate, handle=address(client._ptr),
            ins=ins, outs=outs, midi_in=midi_in, midi_out=midi_out,
            get_thread=thread_id_function(),
            **{name: address(getattr(library, f"jack_{name}")) for name in names},
        )  # fmt: skip
        library.jack_set_process_callback(
            client._ptr, ffi.cast("JackProcessCallback", process.load()),
            ffi.cast("void*", self._handles.address),
        )  # fmt: skip
        client.set_xrun_callback(self._count_xrun)
        # Not by looking, which would miss a short connection. A port that has gone is None.
        client.set_port_connect_callback(self._note_cable, only_available=False)
        try:
            client.activate()
        except jack.JackError as error:
            raise AbsentError(f"JACK refused: {error}") from error
        self.check()

    def check(self) -> str | None:
        if self.failure:
            return self.failure
        if (rate := self._client.samplerate) != self.info.rate:
            return f"JACK changed to {rate} Hz"
        (patchbay := self._patchbay).look()
        latencies = (self._shared.latencies + self._shared.lag).tolist()
        self._latency.update([latencies[n] for n, ports in enumerate(self._outs) for _ in ports])
        self._shared.output_latency = max(playback_latency(ports[0]) for ports in self._outs)
        patched = {cable.port for cable in patchbay.cables if cable.peer not in patchbay.missing}
        has_sink = any(port.shortname in patched for ports in self._outs for port in ports)
        self.wiring = replace(
            self.wiring,
            cables=patchbay.cables,
            missing=patchbay.missing,
            plays_on=has_sink and len(self._ins + self._outs) > 2,
            midi_losses=self._midi_losses,
        )
        return None

    def callback_threads(self) -> list[int]:
        return [self._handles.thread] if self._handles.get_thread else []

    def close(self) -> None:
        if not self.failure:  # Closing waits on the server, so it hangs when that is gone.
            self._client.close()

    def _first_cables(self, rig: AudioRig) -> tuple[tuple[Cable, ...], str]:
        """And a warning, if a group has channels that the card lacks."""
        cables: list[Cable] = []
        warnings = []
        ways = [("output", rig.output, rig.groups.outputs), ("input", rig.input, rig.groups.inputs)]
        for way, wanted, groups in ways[: rig.connect * (1 if rig.loop else 2)]:
            peers = self._peers(wanted, way)
            if rig.wait and way == "output" and not peers:  # PipeWire is up before its card.
                raise AbsentError("JACK has no sound card yet")
            layout = layout_of(groups, len(peers), way, wanted or "JACK")
            warnings.append(layout.warning)
            cables[:0] = [
                Cable(port, peers[place], lasting=True)
                for group, places in zip(groups, layout.places, strict=True)
                # A lone channel serves both ports.
                for port, place in zip(_names(group, way[:-3]), places * 2, strict=False)
            ]
        return tuple(cables), remarks(*warnings)

    def _peers(self, wanted: str | None, kind: str) -> list[str]:
        """The ports that are named (comma-separated, whole or in part), or the sound card's."""
        way = {"is_output" if kind == "input" else "is_input": True}
        ports = self._client.get_ports(is_audio=True, is_physical=wanted is None, **way)
        known = [port.name for port in ports]
        peers = known if wanted is None else []
        for name in [] if wanted is None else map(str.strip, wanted.split(",")):
            found = [name] if name in known else [n for n in known if name.lower() in n.lower()]
            if not found:
                raise AbsentError(f"unknown JACK port '{name}'{suggestion(name, known)}")
            peers += found
        return peers

    def _count_xrun(self, _delay_us: float) -> None:
        self._shared.xruns += 1

    def _note_cable(self, one: Any, other: Any, is_made: bool) -> None:
        names = [port.name for port in (one, other) if port]
        self._midi_losses += not is_made and f"{self.wiring.client}:midi_in" in names

    def _note_shutdown(self, _status: object, reason: str) -> None:
        self.failure = f"the JACK server went away: {reason}"


def _names(group: Group, way: str) -> list[str]:
    if group.name == MAIN:
        return [f"{way}_1", f"{way}_2"]
    return [f"{group.name}_{way}_{number + 1}" for number in range(len(group.channels))]


def _describe(ours: list[Any], way: str, peers: list[str]) -> str:
    names = ", ".join(port.name for port in ours)
    return f"{names} {way} {', '.join(peers)}" if peers else f"{names} (unpatched)"
