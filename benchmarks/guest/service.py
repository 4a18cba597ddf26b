"""The instrument as a system service in the guest, seen from the host."""

import array
import base64
import json
import math
import re
from typing import Any

from benchmarks.guest.machine import CHECKOUT, Machine

UNIT = "concat-server@concat"
LOOPBACK_CARD = 7
# What is played into one end of the loopback card is recorded at the other.
NEAR_END, FAR_END = f"hw:{LOOPBACK_CARD},0", f"hw:{LOOPBACK_CARD},1"


class Service:
    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        machine.run(f"modprobe snd-aloop index={LOOPBACK_CARD}")
        defaults = "".join(f"defaults.{kind}.card {LOOPBACK_CARD}\n" for kind in ("pcm", "ctl"))
        machine.run("cat >/etc/asound.conf", text=defaults)

    def install(self, source: str, sink: str, more: str = "", *, tuning: str | None = None) -> None:
        """By docs/pi.md: rigs/pi.yaml with the devices filled in. `more` is added to it.

        `tuning` is lines that stand in for its cautious rate and headroom.
        """
        self.stop()
        rig = self.machine.run(f"cat {CHECKOUT}/rigs/pi.yaml").replace("# presets:", "presets:")
        rig = rig.replace("input: USB", f"input: '{source}'")
        rig = rig.replace("output: USB", f"output: '{sink}'")
        if tuning is not None:
            rig = re.sub(r" +(headroom_ms|rate):.*\n", "", rig).replace(
                "audio:\n", f"audio:\n{tuning}"
            )
        self.machine.as_pi("cat >~/set/rig.yaml", text=f"{rig}{more}\n")
        self.machine.as_pi("rm -rf ~/.local/state/concat-server")
        self.machine.as_pi("concat-server service install --system ~/set/rig.yaml")
        self.machine.run(f"systemctl start {UNIT}")  # Which returns once it is ready.

    def stop(self) -> None:
        self.machine.run(f"systemctl stop {UNIT} feed", check=False)

    def feed(self) -> None:
        """Plays the built-in loop into the loopback card, for as long as the service is there."""
        loop = f"while tail -c +45 /home/pi/loop.wav; do :; done | aplay -qf dat -D plug{FAR_END}"
        self.machine.run(f"systemd-run --unit feed --collect sh -c '{loop}'")

    def level_db(self) -> float:
        """Of what the service plays into the loopback card."""
        line = f"arecord -q -t raw -f dat -d 2 -D plug{FAR_END} | base64"
        return level_db(base64.b64decode(self.machine.run(line)))

    def call(self, verb: str, *arguments: object) -> Any:
        """One of the functions in player.py."""
        line = f"python3 -S {CHECKOUT}/benchmarks/guest/player.py"
        return json.loads(self.machine.run(line, text=json.dumps([verb, *arguments])))

    def log(self) -> str:
        return self.machine.run(f"journalctl -I -u {UNIT} -o cat")

    def priorities(self) -> list[int]:
        """Of its real-time threads, as the kernel has them."""
        line = f"ps -Lo rtprio= -p $(paste -sd, /sys/fs/cgroup/*/*/{UNIT}.service/cgroup.procs)"
        return sorted(map(int, re.findall(r"\d+", self.machine.run(line))))


def level_db(sound: bytes) -> float:
    samples = array.array("h", sound[: len(sound) // 2 * 2])
    power = sum(sample * sample for sample in samples) / max(len(samples), 1) / 32768**2
    return round(10 * math.log10(power + 1e-12), 1)
