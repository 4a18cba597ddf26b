"""What is tried in the guest. Each trial gives its figures, and whether they will do."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.guest.service import NEAR_END, UNIT, Service, level_db

Result = tuple[dict[str, Any], bool]
_AUDIBLE_DB = -50
_STATUS = ("rate", "burst", "latency_ms", "dropouts", "coasted", "recoveries", "real_time")
_GADGET = "/sys/kernel/config/usb_gadget/keys"
_KEYBOARD = f"""
modprobe -a dummy_hcd libcomposite usb_f_midi
mkdir {_GADGET} && cd {_GADGET} && mkdir strings/0x409 configs/c.1 functions/midi.0
echo 0x1d6b >idVendor; echo 0x0104 >idProduct; echo Keys >strings/0x409/product
echo Gadget >functions/midi.0/id
ln -s functions/midi.0 configs/c.1/ && echo dummy_udc.0 >UDC
"""


def play(service: Service, seconds: float, *, device: str, latency: str) -> Result:
    """At the default rate and headroom, with knobs and swaps.

    At `latency=low` it may drop out, if it then names a headroom at which it does not.
    """
    figures, is_well = _perform(service, seconds, device, latency)
    advice_ms = re.findall(r"`headroom_ms: (\d+)` would have held", service.log())
    if latency == "low" and figures["dropouts"] and advice_ms:
        headroom_ms = max(map(int, advice_ms))
        again, is_well = _perform(service, seconds / 5, device, latency, headroom_ms)
        figures[f"at {headroom_ms} ms"] = again
    return figures, is_well


def _perform(
    service: Service, seconds: float, device: str, latency: str, headroom_ms: int | None = None
) -> Result:
    tuning = f"  headroom_ms: {headroom_ms}\n" if headroom_ms else ""
    service.install(device, device, f"params: {{latency: {latency}}}", tuning=tuning)
    service.feed()
    service.machine.run("sleep 2")
    at_start = service.call("ask", "status/xruns")
    figures = service.call("perform", seconds)
    status = service.call("ask", "status")
    figures |= {name: status[name] for name in _STATUS}
    figures["xruns"] = {"at the start": at_start, "in play": status["xruns"] - at_start}
    figures |= {"level_db": service.level_db(), "priorities": service.priorities()}
    figures["said"] = re.findall(r".*(?:allows no less|would have held).*", service.log())[:2]
    is_well = figures["swaps"] > 0 and not (status["dropouts"] or status["recoveries"])
    is_well &= figures["priorities"] == [3, 4, 5] and status["real_time"] == 1
    return figures, is_well and figures["level_db"] > _AUDIBLE_DB


def usb_card(service: Service, _seconds: float) -> Result:
    """From the loopback card to a USB card, which is first absent, and then pulled twice."""
    machine, figures = service.machine, {}

    def plug_in() -> None:
        machine.qemu("device_add", driver="usb-audio", id="card", audiodev="usb")

    def hear(name: str, recoveries: int) -> None:
        back_s = service.call("wait_for", "status/recoveries", recoveries)
        back_s += service.call("wait_for", "status/state", "running")
        if not recoveries:
            service.feed()
        before = service.call("ask", "status/dropouts")
        machine.run("sleep 20")
        figures[name] = {
            "back_s": round(back_s, 2),
            "level_db": level_db((machine.folder / "usb.wav").read_bytes()[-400_000:]),
            "dropouts": service.call("ask", "status/dropouts") - before,
            "priorities": service.priorities(),
        }

    service.install(NEAR_END, "USB")
    plug_in()
    hear("late", 0)
    machine.qemu("device_del", id="card")
    waiting_s = service.call("wait_for", "status/state", "waiting")
    machine.run("sleep 40")
    plug_in()
    hear("slow", 1)
    machine.qemu("device_del", id="card")
    plug_in()
    hear("quick", 2)
    machine.qemu("device_del", id="card")
    is_well = all(f["level_db"] > _AUDIBLE_DB and not f["dropouts"] for f in figures.values())
    is_well &= waiting_s < 6 and figures["slow"]["back_s"] < 3
    return {"waiting_s": waiting_s, **figures}, is_well


def usb_keyboard(service: Service, _seconds: float) -> Result:
    """Pulled with a key and the pedal down: slowly, and then between two of the service's scans."""
    machine, figures = service.machine, {}
    machine.run(f"[ -d {_GADGET} ] || {{ {_KEYBOARD} }}")
    service.install(NEAR_END, NEAR_END, "midi: {inputs: [Keys]}")
    unplug, plug_in = (f"echo {port} >{_GADGET}/UDC; sleep 3" for port in ("", "dummy_udc.0"))
    pause = f"systemctl kill --kill-whom=main -s {{}} {UNIT}"

    def press() -> bool:
        machine.run("sleep 3; amidi -p hw:Gadget -S '90 3C 64 B0 40 7F'")
        return service.call("wait_for", "note/held", 1) is not None

    figures["plays"] = press()
    machine.run(unplug)
    figures["slow_lets_go"] = service.call("wait_for", "note/held", 0) is not None
    machine.run(plug_in)
    figures["slow_plays"] = press()
    machine.run("; ".join([pause.format("STOP"), unplug, plug_in, pause.format("CONT")]))
    figures["quick_lets_go"] = service.call("wait_for", "note/held", 0) is not None
    figures["quick_plays"] = press()
    machine.run(unplug)
    figures["unfrozen"] = service.call("wait_for", "freeze", 0) is not None
    machine.run(plug_in)
    return figures, all(figures.values())


def busy_card(service: Service, _seconds: float) -> Result:
    """Asked for while the service has it, and while PipeWire has."""
    machine = service.machine
    serve = "concat-server serve --backend portaudio --input Intel --output Intel --osc-port 8001"
    serve += " --corpus ~/set/mallets"
    service.install("Intel", "Intel")
    figures = {"service": machine.as_pi(f"{serve} --seconds 0", check=False).strip()}
    service.stop()
    machine.run("loginctl enable-linger pi; systemctl start user@1000")
    session = "export XDG_RUNTIME_DIR=/run/user/1000"
    machine.as_pi(f"{session}; systemctl --user start pipewire wireplumber")
    find = "pw-cli ls Node | grep -o 'alsa_output.pci[^\"]*'"
    sink = machine.as_pi(
        f"{session}; for _ in $(seq 60); do {find} && break; sleep 1; done"
    ).split()[0]
    feed = f"sh -c 'pw-play --target {sink} --raw - </dev/zero'"
    machine.as_pi(f"{session}; systemd-run --user --unit feed {feed}")
    machine.run(
        "for _ in $(seq 30); do grep -q RUNNING /proc/asound/Intel/pcm0p/sub0/status && break; "
        "sleep 1; done"
    )
    figures["pipewire"] = machine.as_pi(f"{serve} --seconds 0", check=False).strip()
    machine.run("loginctl disable-linger pi; systemctl stop user@1000")
    is_well = f"busy: the service {UNIT}" in figures["service"]
    return figures, is_well and "busy: pipewire" in figures["pipewire"]


def power_cut(service: Service, _seconds: float) -> Result:
    """The moment that `sample_keep` has answered, and then the moment that `save` has."""
    machine, figures = service.machine, {}
    for action in ("sample_keep", "save"):
        service.install(NEAR_END, NEAR_END)
        service.feed()
        machine.run("sync")
        service.call("command", "sample", 1)
        machine.run("sleep 2")
        service.call("command", "sample", 0)
        path = service.call("command", action, 1).partition(" ")[2]
        files = f"'{path}' /home/pi/set/presets/takes/* /home/pi/not-synced"
        sums = f"md5sum {files} 2>/dev/null"
        before = machine.run(f"date >/home/pi/not-synced; {sums}", check=False).splitlines()
        machine.cut_power()
        after = machine.run(sums, check=False).splitlines()
        figures[action] = {line.rpartition("/")[2]: line in after for line in before}
        service = Service(machine)
    figures["check"] = machine.as_pi(f"concat-server check '{path}'").splitlines()[0]
    # The file that nobody synced shows that the cut was a real one.
    outcomes = [[*figures[action].values()] for action in ("sample_keep", "save")]
    return figures, outcomes == [[True, False], [True, True, False]] and "live" in figures["check"]


def backstage(service: Service, _seconds: float) -> Result:
    """What the page asks for, inside the system unit's hardening."""
    machine, ask = service.machine, partial(service.call, "backstage")
    service.install(NEAR_END, NEAR_END)
    service.feed()
    machine.run("head -c 200044 /home/pi/loop.wav >/home/pi/short.wav")
    choices = ask("devices", {})["choices"]
    card = next(name for name in choices["portaudio"]["output"] if "Intel" in name)
    audio = {"backend": "portaudio", "input": NEAR_END, "input_channels": [], "output_channels": []}
    steps = {
        "upload?name=sent": "/home/pi/short.wav", "listen": {}, "save_as": {"name": "mine"},
        "rename": {"name": "mine", "new": "ours"}, "delete": {"name": "sent"},
        "restore": {"name": "sent"}, "set_list": {"names": ["ours", "mallets"]},
        "midi": {"every_input": False, "inputs": choices["midi"]["input"][:1], "outputs": []},
        "audio": audio | {"output": card},
    }  # fmt: skip
    figures = {path: ask(path, given) for path, given in steps.items()}
    is_well = all(answer and not str(answer).startswith("refused") for answer in figures.values())
    figures["bad audio"] = ask("audio", audio | {"output": "nothing"})
    figures["back_s"] = service.call("wait_for", "status/state", "running")
    figures["doctor"] = [f"{x['topic']}: {x['verdict']}" for x in ask("doctor", {})]
    machine.run(f"systemctl restart {UNIT}")
    figures["after a restart"] = service.call("ask", "preset/value"), ask("devices", {})["sounding"]
    secret, mode = machine.run(
        "cd /home/pi/.local/state/concat-server; cat *.secret; stat -c %a *.secret"
    ).split()
    rig, journal = machine.run("cat /home/pi/set/rig.yaml"), machine.run("journalctl -o cat")
    is_well &= "old devices are back" in figures["bad audio"] and figures["back_s"] is not None
    is_well &= (
        figures["after a restart"][0] == "ours"
        and "Intel" in figures["after a restart"][1]["output"]
    )
    return (
        figures,
        is_well and mode == "600" and secret not in journal and "# part of the name" in rig,
    )


TRIALS: dict[str, Callable[[Service, float], Result]] = {
    "card": partial(play, device=NEAR_END, latency="normal"),
    "dmix": partial(play, device="default", latency="normal"),
    "card-low": partial(play, device=NEAR_END, latency="low"),
    "dmix-low": partial(play, device="default", latency="low"),
    "usb-card": usb_card,
    "usb-keyboard": usb_keyboard,
    "busy-card": busy_card,
    "power-cut": power_cut,
    "backstage": backstage,
}
