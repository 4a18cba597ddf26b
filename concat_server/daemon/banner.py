"""The text printed once the sound is running."""

from concat_server import __version__
from concat_server.audio.backends.device import DeviceInfo
from concat_server.config.rig.rig import Rig
from concat_server.control.midi.binding import missing_library
from concat_server.control.midi.ports import MidiPorts
from concat_server.control.network.access import LOOPBACK, lan_addresses
from concat_server.corpus.paths import visible
from concat_server.daemon.instrument import Instrument
from concat_server.engine.parameters import PARAMETERS


def banner(
    rig: Rig, device: DeviceInfo, instrument: Instrument, ports: MidiPorts, http_port: int
) -> str:
    status = instrument.status()
    latency = f"{status['latency_ms']:.1f} ms from input to output"
    if device.latency:
        latency += f", plus {status['device_latency_ms']:.1f} ms in the device"
    hosts = (lan_addresses() if rig.osc.lan else []) or [LOOPBACK]
    osc = ", ".join(f"udp://{host}:{rig.osc.port}" for host in hosts)
    osc += f" and TCP; answers also to port {rig.osc.reply_port}"
    midi = [*(["JACK midi_in"] if device.backend == "jack" else []), *ports.names]
    midi += [f"waiting for '{name}'" for name in ports.missing]
    midi += filter(None, [missing_library()])
    knobs = [f"CC {knob.cc} {name}" for name, knob in PARAMETERS.items() if knob.cc is not None]
    priority = "real-time priority" if status["real_time_engine"] else "normal priority"
    if status["real_time_engine"] and not status["real_time_callback"]:
        priority += " for the engine only"
    rows = {
        "audio": f"{device.backend}, {device.rate} Hz, {device.block} frames, {priority}",
        "input": device.input,
        "output": device.output,
        "latency": latency,
        "OSC": osc,
        "OSCQuery": ", ".join(f"http://{host}:{http_port}" for host in hosts),
        "access": _access(rig),
        "MIDI": ", ".join(midi) or "no input yet",
        "knobs": ", ".join(knobs),
        "presets": ", ".join(f"{n} {name}" for n, name in enumerate(instrument.presets.names())),
        "playing": instrument.preset.name,
    }
    if status["state"] == "waiting":
        rows["audio"] = f"waiting: {status['cause']}"
        for unknown in ("input", "output", "latency"):
            del rows[unknown]
    lines = [f"  {label:8} {visible(text)}" for label, text in rows.items()]
    if status["state"] != "waiting" and device.backend != "file":
        lines += [f"  {'advice':8} {remedy}" for remedy in instrument.health.remedies()]
    return "\n".join([f"concat-server {__version__}", *lines, "Ready. Ctrl-C stops it."])


def _access(rig: Rig) -> str:
    if not rig.osc.lan:
        return "this machine only; --lan lets a tablet in"
    if rig.osc.allow is None:
        return "anyone on the network; 'osc: allow:' in the rig file narrows that"
    return ", ".join(["this machine", *rig.osc.allow])
