"""Chooses the audio backend."""

from collections.abc import Callable

from concat_server.audio.backends import (
    jack_callback,
    jack_device,
    portaudio_callback,
    portaudio_device,
)
from concat_server.audio.backends.device import Device, NoDeviceError, Wiring
from concat_server.audio.backends.file_device import FileDevice
from concat_server.audio.shared_state import SharedState
from concat_server.config.rig.audio_section import AudioRig


def open_device(
    rig: AudioRig,
    shared: SharedState,
    name: str,
    before: Wiring | None,
    excerpt_s: float | None = None,
) -> Device:
    """`auto` takes JACK if a server is running, and otherwise PortAudio, but only at first."""
    openers: dict[str, Callable[[], Device]] = {
        "jack": lambda: jack_device.JackDevice(rig, shared, name, before),
        "portaudio": lambda: portaudio_device.PortAudioDevice(rig, shared, before),
        "file": lambda: FileDevice(rig, shared, before, excerpt_s),
    }
    if (backend := before.backend if before else rig.backend) != "auto":
        return openers[backend]()
    causes = []
    for backend in ("jack", "portaudio"):
        try:
            return openers[backend]()
        except NoDeviceError as error:
            causes.append(str(error))
    raise NoDeviceError(", and ".join(causes))


def compile_callbacks(backend: str) -> None:
    """Puts a wait to use, so that the sound starts as soon as the device comes."""
    if backend in ("auto", "jack"):
        jack_callback.process.load()
    if backend in ("auto", "portaudio"):
        portaudio_callback.callback.load()
