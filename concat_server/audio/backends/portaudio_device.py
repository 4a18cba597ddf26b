"""PortAudio: CoreAudio on macOS, ALSA on Linux, WASAPI or ASIO on Windows."""

import ctypes
import os
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from concat_server.audio.backends import loopback_warning
from concat_server.audio.backends.clock_bridge import Bridge
from concat_server.audio.backends.device import (
    AbsentError,
    Cable,
    Device,
    DeviceInfo,
    Layout,
    NoDeviceError,
    Wiring,
    layout_of,
    remarks,
)
from concat_server.audio.backends.jack_client import open_client
from concat_server.audio.backends.jack_patchbay import JackPatchbay
from concat_server.audio.backends.portaudio_callback import Stream, callback
from concat_server.audio.backends.portaudio_choice import (
    Listed,
    channels_to_open,
    duplex_latencies,
    find_device,
    rate_of,
    refuse_if_busy,
)
from concat_server.audio.backends.rate_detector import RateDetector, StormDetector
from concat_server.audio.shared_state import SharedState
from concat_server.config.rig.audio_section import AudioRig
from concat_server.system.clock import clock_s

BLOCK = 256
_STALL_LOOKS = 10
_MOST_LATENCY_S = 10.0  # On JACK, PortAudio reports days where a difference has wrapped round.
_UNAVAILABLE = -9985  # paDeviceUnavailable


def load_portaudio() -> Any:
    """After `unload_portaudio`, it lists the devices afresh."""
    os.environ.setdefault("SD_ENABLE_ASIO", "1")  # Read at import, on Windows only.
    try:
        import sounddevice

        if not sounddevice._initialized:
            sounddevice._initialize()
    except OSError as error:
        raise NoDeviceError("the PortAudio library is not installed") from error
    except Exception as error:  # Its own kind of error cannot be named if the import failed.
        raise NoDeviceError(f"PortAudio cannot start: {error}") from error
    return sounddevice


def unload_portaudio(sd: Any) -> None:
    """Also closes PortAudio's JACK client, for which the server would otherwise wait."""
    with suppress(sd.PortAudioError):
        sd._terminate()


class PortAudioDevice(Device):
    """Two devices are taken for two clocks. Each is opened at the rate that it already has."""

    def __init__(self, rig: AudioRig, shared: SharedState, before: Wiring | None = None) -> None:
        self._sd, self._shared = load_portaudio(), shared
        self._streams: list[tuple[Any, str, Stream]] = []
        self._bridge: Bridge | None = None
        self._written = self._still_looks = 0
        self._is_on_jack = False
        self._jack: Any = None
        self._patchbay: JackPatchbay | None = None
        try:
            self._open(rig, before)
        except BaseException:
            self.close()
            raise

    def start(self) -> None:
        for stream, name, _ in self._streams:
            try:
                stream.start()
            except self._sd.PortAudioError as error:
                raise AbsentError(f"cannot start '{name}': {error}") from error
        if self._is_on_jack:
            self._watch_jack()

    def callback_threads(self) -> list[int]:
        return [handles.thread for _, _, handles in self._streams if handles.get_thread]

    def close(self) -> None:
        if self._jack and not self.failure:  # Closing waits on the server, which may be gone.
            self._jack.close()
        for stream, _, _ in self._streams:
            stream.close()
        unload_portaudio(self._sd)

    def check(self) -> str | None:
        for stream, name, _ in self._streams:
            if not stream.active:
                return f"the device '{name}' stopped"
        if self.failure:
            return self.failure
        if self._patchbay:
            self._patchbay.look()
            self.wiring = replace(self.wiring, missing=self._patchbay.missing)
        counts = [(self.info.output, self._shared.captured)]
        if self._storms.is_stuck(counts[0][1], self._shared.xruns, clock_s()):
            return f"the device '{self.info.output}' keeps breaking up"
        if self._bridge is not None:
            written = self._bridge.written
            self._still_looks = self._still_looks + 1 if written == self._written else 0
            self._written = written
            if self._still_looks > _STALL_LOOKS:
                return f"the device '{self.info.input}' stalled"
            counts.append((self.info.input, written))
        for detector, (name, frames) in zip(self._rate_detectors, counts, strict=False):
            if rate := detector.new_rate(frames, clock_s()):
                return f"the device '{name}' changed to {rate} Hz"
        return None

    def _open(self, rig: AudioRig, before: Wiring | None) -> None:
        sd = self._sd
        sink = find_device(sd, rig.output, "output", before.output if before else "")
        outs = layout_of(rig.groups.outputs, sink["max_output_channels"], "output", sink["name"])
        source, ins = dict[str, Any](name="none", pin="", index=sink["index"]), Layout([])
        if not rig.loop:
            # An ASIO driver keeps its card from the system's own default input.
            is_alone = sink["api"] == "ASIO" and sink["max_input_channels"]
            wanted = rig.input or (str(sink["index"]) if is_alone else None)
            source = find_device(sd, wanted, "input", before.input if before else "")
            count = source["max_input_channels"]
            ins = layout_of(rig.groups.inputs, count, "input", source["name"])
        rate, block = rig.rate or rate_of(sd, sink, "output"), rig.block or BLOCK
        self._rate_detectors = [RateDetector(rate)]
        if source["index"] == sink["index"]:
            self._stream(sink, rate, block, ins.places, outs.places, ins.used, outs.used)
        else:
            in_rate = rate_of(sd, source, "input", rate)
            in_block = max(round(block * in_rate / rate), 16)
            rows = [[*map(ins.used.index, places)] for places in ins.places]
            self._stream(source, in_rate, in_block, [], [], ins.used, [])
            self._stream(sink, rate, block, rows, outs.places, [], outs.used)
            self._bridge = Bridge(in_rate, in_block, rate, block, ins.used)
            for _, _, handles in self._streams:
                handles.bridge = self._bridge
            self._rate_detectors.append(RateDetector(in_rate))
        latency_s = sum(float(np.sum(stream.latency)) for stream, _, _ in self._streams)
        latency_s *= latency_s < _MOST_LATENCY_S
        output_s = float(np.ravel(self._streams[-1][0].latency)[-1])
        self._shared.output_latency = round(min(output_s, latency_s) * rate)
        self._storms = StormDetector(rate)
        self.wiring = Wiring("portaudio", input=source["pin"], output=sink["pin"])
        howl = loopback_warning.of_devices(source["name"], ins.used, sink["name"], outs.used)
        self.info = DeviceInfo(
            "portaudio", rate, block, source["name"], sink["name"], round(latency_s * rate),
            remarks(outs.warning, ins.warning, howl),
        )  # fmt: skip

    def _stream(
        self, device: Listed, rate: int, block: int, sources: list[list[int]],
        sinks: list[list[int]], ins: list[int], outs: list[int],
    ) -> None:  # fmt: skip
        """Opens the channels `ins` and `outs`, for groups that lie as `Stream` takes them."""
        counts = (
            channels_to_open(device, "input", ins) if ins else 0,
            channels_to_open(device, "output", outs) if outs else 0,
        )
        sd, handles = self._sd, Stream(self._shared, rate, sources, sinks, counts)
        self._is_on_jack |= "JACK" in device["api"]
        # Or WASAPI refuses any rate but that of the system's mixer.
        extra = sd.WasapiSettings(auto_convert=True) if "WASAPI" in device["api"] else None
        try:
            stream = sd._StreamBase(
                "duplex" if ins and outs else "input" if ins else "output",
                samplerate=rate, blocksize=block, device=device["index"],
                channels=counts if ins and outs else max(counts), dtype="float32",
                latency=duplex_latencies(device) if ins and outs else "low",
                callback=callback.load(), wrap_callback=None,
                userdata=sd._ffi.cast("void*", handles.address), extra_settings=extra,
            )  # fmt: skip
        except sd.PortAudioError as error:
            refuse_if_busy(device["name"], "output" if outs else "input")
            if _UNAVAILABLE in error.args:
                cause = f"'{device['name']}' is busy: another program has it to itself"
                raise AbsentError(cause) from error
            raise AbsentError(f"cannot open '{device['name']}' at {rate} Hz: {error}") from error
        self._streams.append((stream, device["name"], handles))

    def _watch_jack(self) -> None:
        """PortAudio plays on into nothing when a JACK client that it was patched to goes."""
        name = ctypes.c_char_p()
        with suppress(AttributeError, OSError):  # A build that does not export it.
            ctypes.CDLL(self._sd._libname).PaJack_GetClientName(ctypes.byref(name))
        own = (name.value or b"PortAudio").decode()
        client = self._jack = open_client(f"{own}-patchbay-{os.getpid()}")
        client.set_shutdown_callback(self._note_shutdown)
        ports = [port for port in client.get_ports() if port.name.startswith(f"{own}:")]
        cables = [
            Cable(port.shortname, peer.name, lasting=True)
            for port in ports
            for peer in client.get_all_connections(port)
        ]
        self._patchbay = JackPatchbay(client, ports, cables)
        client.activate()

    def _note_shutdown(self, _status: object, reason: str) -> None:
        self.failure = f"the JACK server went away: {reason}"
