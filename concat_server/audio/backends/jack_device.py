"""JACK, with named audio and MIDI ports."""

from dataclasses import replace
from typing import Any

from concat_server.audio.backends import loopback_warning
from concat_server.audio.backends.call_times import Clock
from concat_server.audio.backends.device import (
    AbsentError,
    Cable,
    Device,
    DeviceInfo,
    Wiring,
    places_of,
)
from concat_server.audio.backends.jack_callback import Client, process
from concat_server.audio.backends.jack_client import LatencyReport, open_client, playback_latency
from concat_server.audio.backends.jack_patchbay import JackPatchbay
from concat_server.audio.shared_state import SharedState
from concat_server.config.rig.rig import AudioRig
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
            cables = before.cables if before else self._first_cables(rig)
        except ConcatError:
            client.close()
            raise
        ins = [client.inports.register(f"in_{n}") for n in (1, 2)]
        outs = [client.outports.register(f"out_{n}") for n in (1, 2)]
        midi = [client.midi_inports.register("midi_in"), client.midi_outports.register("midi_out")]
        self._ports = ins + outs + midi
        self._latency = LatencyReport(client, ins, outs)
        self._patchbay = JackPatchbay(client, self._ports, cables)
        self.wiring = Wiring("jack", client.name, cables)
        sources, sinks = (
            [*dict.fromkeys(cable.peer for cable in cables if cable.port.startswith(way))]
            for way in ("in_", "out_")
        )
        self.info = DeviceInfo(
            "jack", client.samplerate, client.blocksize, _describe(ins, "from", sources),
            _describe(outs, "to", sinks), 0, loopback_warning.of_ports(sources, sinks),
        )  # fmt: skip

    def start(self) -> None:
        import jack

        ffi, library, client = jack._ffi, jack._lib, self._client

        def address(pointer: Any) -> int:
            return int(ffi.cast("intptr_t", pointer))

        *audio_ports, midi_in, midi_out = (address(port._ptr) for port in self._ports)
        names = [*Client.layouts][[*Client.layouts].index("port_get_buffer") :]
        self._handles = Client(
            shared=self._shared, clock=Clock(), rate=self.info.rate, handle=address(client._ptr),
            audio_ports=audio_ports, midi_in=midi_in, midi_out=midi_out,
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
        self._latency.update(self._shared.latency + self._shared.lag)
        self._shared.output_latency = playback_latency(self._ports[2])
        self.wiring = replace(
            self.wiring,
            cables=patchbay.cables,
            missing=patchbay.missing,
            midi_losses=self._midi_losses,
        )
        return None

    def callback_threads(self) -> list[int]:
        return [self._handles.thread] if self._handles.get_thread else []

    def close(self) -> None:
        if not self.failure:  # Closing waits on the server, so it hangs when that is gone.
            self._client.close()

    def _first_cables(self, rig: AudioRig) -> tuple[Cable, ...]:
        if not rig.connect:
            return ()
        sources = [] if rig.loop else self._peers(rig.input, rig.input_channels, "input")
        sinks = self._peers(rig.output, rig.output_channels, "output")
        if rig.wait and not sinks:  # PipeWire is up before it has found the card.
            raise AbsentError("JACK has no sound card yet")
        return tuple(
            Cable(f"{way}_{number}", peer, lasting=True)
            for way, peers in (("in", sources), ("out", sinks))
            for number, peer in zip((1, 2), peers * 2, strict=False)  # A lone port serves both.
        )

    def _peers(self, wanted: str | None, channels: tuple[int, ...], kind: str) -> list[str]:
        """Up to two ports: those named (comma-separated, whole or in part), or the sound card's."""
        way = {"is_output" if kind == "input" else "is_input": True}
        ports = self._client.get_ports(is_audio=True, is_physical=wanted is None, **way)
        known = [port.name for port in ports]
        peers = known if wanted is None else []
        for name in [] if wanted is None else map(str.strip, wanted.split(",")):
            found = [name] if name in known else [n for n in known if name.lower() in n.lower()]
            if not found:
                raise AbsentError(f"unknown JACK port '{name}'{suggestion(name, known)}")
            peers += found
        return [peers[place] for place in places_of(channels, len(peers), kind, wanted or "JACK")]

    def _count_xrun(self, _delay_us: float) -> None:
        self._shared.xruns += 1

    def _note_cable(self, one: Any, other: Any, is_made: bool) -> None:
        names = [port.name for port in (one, other) if port]
        self._midi_losses += not is_made and f"{self.wiring.client}:midi_in" in names

    def _note_shutdown(self, _status: object, reason: str) -> None:
        self.failure = f"the JACK server went away: {reason}"


def _describe(ours: list[Any], way: str, peers: list[str]) -> str:
    names = ", ".join(port.name for port in ours)
    return f"{names} {way} {', '.join(peers)}" if peers else f"{names} (unpatched)"
