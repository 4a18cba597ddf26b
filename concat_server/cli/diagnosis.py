"""What `doctor` looks at. Each check says what it found, and what to do if that is not well."""

import importlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Literal, NamedTuple

from concat_server.cli import speed
from concat_server.config.knobs import Knobs
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.preset import read_preset
from concat_server.config.rig.rig import Rig
from concat_server.control.midi.binding import missing_library
from concat_server.control.midi.midi_system import find_system
from concat_server.control.midi.port_names import is_called
from concat_server.control.network.sockets import Sockets
from concat_server.corpus.cache_folders import cache_folder, home_folder
from concat_server.corpus.memory_budget import MB, size_text
from concat_server.errors import ConcatError
from concat_server.system.priority import REFUSAL_REMEDY, raise_engine_thread

LIBRARIES = {
    "numpy": "numpy", "scipy": "scipy", "numba": "numba", "soundfile": "soundfile", "soxr": "soxr",
    "av": "av", "aiohttp": "aiohttp", "pythonosc": "python-osc", "watchfiles": "watchfiles",
    "zeroconf": "zeroconf", "librosa": "librosa",
}  # fmt: skip
PROCESSORS = Path("/sys/devices/system/cpu")
_LIMITS = (
    "put '@audio - {}' in /etc/security/limits.d/audio.conf, join the group audio, and log in "
    "again; the system service has this already"
)


class Finding(NamedTuple):
    """A `problem` stops the instrument from playing; with a `warning`, it plays less well."""

    verdict: Literal["ok", "warning", "problem"]
    text: str
    remedy: str = ""


Findings = Iterator[Finding]


def libraries(_rig: Rig) -> Findings:
    broken = False
    for module, package in LIBRARIES.items():
        try:
            importlib.import_module(module)
        except Exception as error:  # A mismatched binary can raise anything.
            broken = True
            remedy = f"{sys.executable} -m pip install --force-reinstall {package}"
            yield Finding("problem", f"{package} does not load: {error}", remedy)
    if not broken:
        yield Finding("ok", f"all load, on Python {sys.version.split()[0]}")


def presets(rig: Rig) -> Findings:
    folder, sound = PresetFolder(rig.presets, rig.set_list), 0
    for name in (names := folder.names()):
        try:
            for warning in read_preset(folder.path(name)).warnings:
                yield Finding("warning", warning, "add samples there, or take the line out")
            sound += 1
        except ConcatError as error:
            yield Finding("problem", str(error), "mend that line, or plug in the samples' drive")
    if not names:
        yield Finding("problem", f"none in {folder.folder}", "concat-server init FOLDER")
    elif sound:
        yield Finding("ok", f"{sound} valid in {folder.folder}")


def jack(rig: Rig) -> Findings:
    from concat_server.audio.backends.jack_client import open_client

    try:
        with closing(open_client("concat-doctor")) as client:
            yield Finding("ok", f"running at {client.samplerate} Hz, {client.blocksize} frames")
    except ConcatError as error:
        runtime = os.environ.get("PIPEWIRE_RUNTIME_DIR") or os.environ.get("XDG_RUNTIME_DIR")
        needed = rig.audio.backend == "jack"
        if runtime and Path(runtime, "pipewire-0").exists():
            remedy = "install pipewire-jack, and start with: pw-jack concat-server serve"
            yield Finding("problem" if needed else "warning", f"{error}, but PipeWire is", remedy)
        elif needed:
            yield Finding("problem", str(error), "install and start jackd, or set backend: auto")
        else:
            yield Finding("ok", f"{error}; this rig does not ask for it")


def devices(rig: Rig) -> Findings:
    """Opens them as `serve` would, and makes no sound."""
    from concat_server.audio.backends.selection import open_device
    from concat_server.audio.shared_state import SharedState

    if rig.audio.backend == "file":  # Opening it would start the recording afresh.
        yield Finding("ok", "the file backend needs none")
        return
    try:
        with closing(open_device(rig.audio, SharedState(), "concat-doctor", None)) as device:
            info = device.info
    except ConcatError as error:
        remedy = "plug it in and close what holds it; `concat-server devices` lists the names"
        if "PortAudio library" in str(error):
            remedy = "install it (on Debian: sudo apt install libportaudio2), or start JACK"
        yield Finding("problem", str(error), remedy)
    else:
        yield Finding("ok", f"{info.backend} at {info.rate} Hz: {info.input} -> {info.output}")
        if info.warning:
            yield Finding("warning", info.warning, "choose another output, or other channels")


def midi(rig: Rig) -> Findings:
    system, names = find_system(try_jack=True)
    if not system:
        remedy = missing_library() or "on Linux, sudo modprobe snd-seq"
        yield Finding("warning", "no MIDI system answers; JACK's midi_in needs none", remedy)
        return
    outputs = system.names("out")
    system.close()
    yield Finding("ok", f"inputs: {', '.join(names) or 'none plugged in'}")
    for wanted, there in ((rig.midi.inputs or (), names), (rig.midi.outputs, outputs)):
        for part in wanted:
            if not any(is_called(name, part) for name in there):
                remedy = "plug it in, or take its name from `concat-server devices`"
                yield Finding("warning", f"no port is called '{part}'", remedy)


def ports(rig: Rig) -> Findings:
    try:
        with closing(Sockets(rig.osc)) as sockets:
            yield Finding("ok", f"OSC {rig.osc.port} and HTTP {sockets.http_port} are free")
    except ConcatError as error:
        remedy = "stop what has it, which may be the service, or change osc: in the rig file"
        yield Finding("problem", str(error).partition(";")[0], remedy)


def priority(_rig: Rig) -> Findings:
    with ThreadPoolExecutor(1) as thread:  # The priority ends with the thread.
        granted = thread.submit(raise_engine_thread).result()
    if granted:
        yield Finding("ok", "real-time scheduling is allowed")
    else:
        remedy = _LIMITS.format("rtprio 95") if sys.platform == "linux" else REFUSAL_REMEDY
        yield Finding("warning", "real-time scheduling is refused", remedy)
    if sys.platform != "linux":
        return
    import resource

    limit = resource.getrlimit(resource.RLIMIT_MEMLOCK)[1]
    if limit == resource.RLIM_INFINITY or limit >= 1000 * MB:
        yield Finding("ok", "memory can be locked")
    else:
        text = f"the limit on locked memory is {size_text(limit)}"
        yield Finding("warning", text, _LIMITS.format("memlock unlimited"))


def processor(_rig: Rig) -> Findings:
    governors = set()
    for path in PROCESSORS.glob("cpu*/cpufreq/scaling_governor"):
        with suppress(OSError):
            governors.add(path.read_text().strip())
    if slow := governors - {"performance"}:
        remedy = f"echo performance | sudo tee {PROCESSORS}/cpu*/cpufreq/scaling_governor"
        yield Finding("warning", f"its clock varies ({', '.join(sorted(slow))})", remedy)
    else:
        yield Finding("ok", f"{os.cpu_count()} cores")


def cache(_rig: Rig) -> Findings:
    folder, remedy = cache_folder(), "point XDG_CACHE_HOME at a writable disk with room"
    try:
        tempfile.TemporaryFile(dir=folder).close()
        free = shutil.disk_usage(folder).free
    except OSError as error:
        yield Finding("problem", f"cannot write in {folder}: {error.strerror}", remedy)
        return
    text = f"{size_text(free)} free in {folder}"
    if folder != home_folder():
        yield Finding("warning", f"cannot write in {home_folder()}; {text}", remedy)
    elif free < 500 * MB:
        yield Finding("warning", f"only {text}", f"see `concat-server cache`, or {remedy}")
    else:
        yield Finding("ok", text)


def engine(rig: Rig) -> Findings:
    preset = PresetFolder().read(speed.USUAL_PRESET)
    timing = speed.measure(preset, Knobs(), rig.params, 3, rig.audio.rate or speed.RATE)
    text = f"the engine takes {timing.cpu_per_audio_second:.0%} of a core on the built-in sounds"
    remedy = "`concat-server bench` finds lighter settings"
    yield Finding("ok", text) if timing.fits else Finding("warning", text, remedy)
