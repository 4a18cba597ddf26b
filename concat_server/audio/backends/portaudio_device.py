"""PortAudio: CoreAudio on macOS, ALSA on Linux, WASAPI or ASIO on Windows."""

import os
import re
import time
from contextlib import suppress
from typing import Any

import numpy as np

from concat_server.audio.backends import loopback_warning
from concat_server.audio.backends.clock_bridge import make_bridge
from concat_server.audio.backends.device import (
    AbsentError,
    Device,
    DeviceInfo,
    NoDeviceError,
    Wiring,
    places_of,
)
from concat_server.audio.backends.portaudio_callbacks import (
    SIGNATURE,
    capture,
    duplex,
    playback,
    stream_table,
)
from concat_server.audio.backends.rate_detector import RateDetector
from concat_server.audio.shared_state import SharedState
from concat_server.config.rig.rig import AudioRig
from concat_server.engine.kernels.jit import callback_address
from concat_server.errors import suggestion

BLOCK = 256
_CALLBACKS = {"duplex": duplex, "capture": capture, "playback": playback}
_MOST_BURST_S = 0.05
_STALL_LOOKS = 10
_NUMBERING = re.compile(r"(?<=hw:)\d+|(?<=\()\d+- ")  # ALSA's and Windows', which a replug changes.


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


def compile_callbacks() -> None:
    for callback in _CALLBACKS.values():
        callback_address(callback, SIGNATURE)


class PortAudioDevice(Device):
    """Two devices are taken for two clocks. Each is opened at the rate that it already has."""

    def __init__(self, rig: AudioRig, shared: SharedState, before: Wiring | None = None) -> None:
        self._sd, self._shared = load_portaudio(), shared
        self._streams: list[tuple[Any, str, np.ndarray]] = []
        self._bridge: np.ndarray | None = None
        self._written = self._still_looks = 0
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

    def close(self) -> None:
        for stream, _, _ in self._streams:
            stream.close()
        unload_portaudio(self._sd)

    def check(self) -> str | None:
        for stream, name, _ in self._streams:
            if not stream.active:
                return f"the device '{name}' stopped"
        counts = [(self.info.output, int(self._shared["captured"]))]
        if self._bridge is not None:
            written = int(self._bridge["written"][0])
            self._still_looks = self._still_looks + 1 if written == self._written else 0
            self._written = written
            if self._still_looks > _STALL_LOOKS:
                return f"the device '{self.info.input}' stalled"
            counts.append((self.info.input, written))
        for detector, (name, frames) in zip(self._rate_detectors, counts, strict=False):
            if rate := detector.new_rate(frames, time.monotonic()):
                return f"the device '{name}' changed to {rate} Hz"
        return None

    def _open(self, rig: AudioRig, before: Wiring | None) -> None:
        sd = self._sd
        sink = _find(sd, rig.output, "output", before.output if before else "")
        outs = places_of(rig.output_channels, sink["max_output_channels"], "output", sink["name"])
        source, ins = dict[str, Any](name="none", pin="", index=sink["index"]), []
        if not rig.loop:
            source = _find(sd, rig.input, "input", before.input if before else "")
            count = source["max_input_channels"]
            ins = places_of(rig.input_channels, count, "input", source["name"])
        rate, block = rig.rate or round(sink["default_samplerate"]), rig.block or BLOCK
        self._rate_detectors, self._shared["bridge_lag"] = [RateDetector(rate)], 0
        self._shared["drift"] = 0
        if source["index"] == sink["index"]:
            self._stream("duplex", sink, rate, block, ins, outs)
        else:
            in_rate = round(source["default_samplerate"])
            in_block = max(round(block * in_rate / rate), 16)
            self._stream("capture", source, in_rate, in_block, ins, [])
            self._stream("playback", sink, rate, block, [], outs)
            burst_s = sum(max(s.latency - block / rate, 0) for s, _, _ in self._streams)
            self._bridge = make_bridge(
                in_rate, in_block, rate, block, burst_s=min(burst_s, _MOST_BURST_S)
            )
            for _, _, table in self._streams:
                table["bridge"] = self._bridge.ctypes.data
            self._shared["bridge_lag"] = round(self._bridge["delay_s"][0] * rate) - block
            self._rate_detectors.append(RateDetector(in_rate))
        latency_s = sum(float(np.sum(stream.latency)) for stream, _, _ in self._streams)
        self.wiring = Wiring("portaudio", input=source["pin"], output=sink["pin"])
        self.info = DeviceInfo(
            "portaudio", rate, block, source["name"], sink["name"], round(latency_s * rate),
            loopback_warning.of_devices(source["name"], ins, sink["name"], outs),
        )  # fmt: skip

    def _stream(
        self, role: str, device: dict[str, Any], rate: int, block: int, ins: list[int],
        outs: list[int],
    ) -> None:  # fmt: skip
        sd, table = self._sd, stream_table(self._shared.address, 0, ins, outs)
        counts = tuple(max(places) + 1 for places in (ins, outs) if places)
        try:
            stream = sd._StreamBase(
                "duplex" if ins and outs else "input" if ins else "output",
                samplerate=rate, blocksize=block, device=device["index"],
                channels=counts if ins and outs else counts[0], dtype="float32", latency="low",
                callback=callback_address(_CALLBACKS[role], SIGNATURE), wrap_callback=None,
                userdata=sd._ffi.cast("void*", table.ctypes.data),
            )  # fmt: skip
        except sd.PortAudioError as error:
            raise AbsentError(f"cannot open '{device['name']}' at {rate} Hz: {error}") from error
        self._streams.append((stream, device["name"], table))


def _find(sd: Any, wanted: str | None, kind: str, pin: str) -> dict[str, Any]:
    """The device with that `pin`; else by number or name, whole or in part; else the default."""
    apis = [api["name"] for api in sd.query_hostapis()]
    devices = [dict(device) for device in sd.query_devices() if device[f"max_{kind}_channels"] > 0]
    labels = [f"{device['name']}, {apis[device['hostapi']]}" for device in devices]
    steady = [_NUMBERING.sub("", label) for label in labels]
    for device, label, name in zip(devices, labels, steady, strict=True):
        device["pin"] = name if steady.count(name) == 1 else label  # Twins need their numbers.
        if pin in (label, device["pin"]):
            return device
    if pin:
        raise AbsentError(f"the {kind} device '{pin}' is not there")
    if wanted is None:
        if not devices:
            raise NoDeviceError(f"there is no sound card with an {kind}")
        default = sd.default.device[kind]
        return next((device for device in devices if device["index"] == default), devices[0])
    named = dict(zip(labels, devices, strict=True))
    found = [device for device in devices if wanted in (str(device["index"]), device["name"])]
    found = found or [device for name, device in named.items() if wanted.lower() in name.lower()]
    if not found:
        raise AbsentError(f"unknown {kind} device '{wanted}'{suggestion(wanted, named)}")
    # Windows lists each device once for each host API, and the older ones add much latency.
    return min(found, key=lambda device: "WASAPI" not in apis[device["hostapi"]])
