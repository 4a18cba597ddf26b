"""What the kernel knows of sound cards that PortAudio leaves out: their rate, and who has them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

PROC = Path("/proc")
_ADDRESS = re.compile(r"\(hw:(\d+),\d+\)")
_SOUND_SERVERS = {
    "pipewire": "start with `pw-jack`, or choose the device `pipewire`",
    "pulseaudio": "choose the device `pulse`",
    "jackd": "use `--backend jack`",
    "jackdbus": "use `--backend jack`",
}


class BusyCard(NamedTuple):
    name: str  # As PortAudio would list it.
    kind: str  # "input" or "output".
    holder: str
    remedy: str

    def __str__(self) -> str:
        return f"the {self.kind} device '{self.name}' is busy: {self.holder} has it; {self.remedy}"


def busy_cards() -> Iterator[BusyCard]:
    """The devices with no subdevice free, which PortAudio does not list."""
    names = dict(re.findall(r"^ *(\d+) \[.*?\]: .*? - (.*)$", _read(PROC / "asound/cards"), re.M))
    for folder in sorted(PROC.glob("asound/card[0-9]*/pcm*[cp]")):
        info = _fields(folder / "info")
        if info.get("subdevices_avail") == "0":
            card = info["card"]
            name = f"{names.get(card, card)}: {info['name'] or '-'} (hw:{card},{info['device']})"
            kind = "input" if folder.name.endswith("c") else "output"
            yield BusyCard(name, kind, *_holder(_fields(folder / "sub0/status").get("owner_pid")))


def running_rate(device_name: str) -> int | None:
    """The rate at which another program has some part of that device's card running."""
    if address := _ADDRESS.search(device_name):
        for path in sorted(PROC.glob(f"asound/card{address[1]}/pcm*/sub*/hw_params")):
            if rate := _fields(path).get("rate"):
                return int(rate.split()[0])
    return None


def _holder(thread: str | None) -> tuple[str, str]:
    """Who has it, and what to do about that. The kernel names the thread that opened it."""
    process = _fields(PROC / str(thread) / "status").get("Tgid", thread)
    if not (program := _read(PROC / str(process) / "comm").strip()):
        return "another program", "close that"
    groups = _read(PROC / str(process) / "cgroup")
    if unit := re.search(r"concat-server@[\w-]+", groups):
        scope = "--user " if "/user@" in groups else ""
        return f"the service {unit[0]}", f"stop it with `systemctl {scope}stop {unit[0]}`"
    return f"{program} (process {process})", _SOUND_SERVERS.get(program, "close that")


def _fields(path: Path) -> dict[str, str]:
    lines = (line.partition(":") for line in _read(path).splitlines())
    return {name.strip(): value.strip() for name, _, value in lines}


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:  # It has just been unplugged, or has ended; or this is not Linux.
        return ""
