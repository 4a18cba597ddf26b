"""Boots the guest under QEMU, runs commands in it, and plugs things in."""

import json
import shlex
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

CHECKOUT = "/home/pi/concat-server"
_PATIENCE_S = 3600


class Machine:
    """Talks to a guest that is running from `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._shell, self._monitor = (_connect(folder / name) for name in ("shell", "monitor"))
        self._monitor.readline()
        self.qemu("qmp_capabilities")

    def run(self, line: str, *, text: str = "", check: bool = True) -> str:
        """Runs a line of shell as root, with `text` for its input."""
        with (self.folder / "commands").open("a") as commands:
            print(time.strftime("%X"), line, file=commands)
        print(json.dumps({"line": line, "input": text}), file=self._shell, flush=True)
        status, output = json.loads(self._shell.readline())
        if check and status:
            raise RuntimeError(f"`{line}` ended with {status}:\n{output}")
        return output

    def as_pi(self, line: str, *, text: str = "", check: bool = True) -> str:
        # runuser does not read the file that names the processor for which kernels were compiled.
        line = (
            f"export $(cat /etc/environment); cd {CHECKOUT} && source .venv/bin/activate && {line}"
        )
        return self.run(f"runuser -l pi -c {shlex.quote(line)}", text=text, check=check)

    def cut_power(self) -> None:
        """Returns once it has come up again."""
        self.qemu("system_reset")
        self._shell.close()
        self._shell = _connect(self.folder / "shell")
        self.run("systemctl is-system-running --wait", check=False)

    def qemu(self, command: str, **arguments: Any) -> None:
        request = {"execute": command, "arguments": arguments}
        print(json.dumps(request), file=self._monitor, flush=True)
        while "return" not in (answer := json.loads(self._monitor.readline())):
            if "error" in answer:
                raise RuntimeError(f"QEMU refused {command}: {answer['error']['desc']}")


@contextmanager
def booted(folder: Path) -> Iterator[Machine]:
    """Leaving it is a power cut."""
    (kernel,), (initrd,) = (folder.glob(f"root/boot/{n}-*") for n in ("vmlinuz", "initrd.img"))
    # With -icount the guest's clock follows its instructions, so a busy host costs no dropouts.
    # With sleep=on, an idle guest's clock would follow the host's, and its stalls with it.
    words = shlex.split(
        "qemu-system-x86_64 -accel tcg -cpu Nehalem -smp 1 -m 3G -icount shift=1,sleep=off "
        "-nodefaults -nic none -display none -serial file:console -qmp unix:monitor,server,nowait "
        "-drive file=disk,format=raw,if=virtio "
        # Raspberry Pi OS's kernel is preemptible. Here, freeing a corpus would outlast a block.
        "-append 'root=/dev/vda rw console=ttyS0 quiet preempt=full' "
        "-device virtio-serial -chardev socket,id=shell,path=shell,server=on,wait=off "
        "-device virtserialport,chardev=shell,name=shell "
        "-audiodev none,id=snd -device qemu-xhci -device intel-hda -device hda-duplex,audiodev=snd "
        "-audiodev wav,id=usb,path=usb.wav"
    )
    with subprocess.Popen([*words, "-kernel", kernel, "-initrd", initrd], cwd=folder) as qemu:
        try:
            yield Machine(folder)
        finally:
            qemu.kill()


def _connect(path: Path) -> TextIO:
    link = socket.socket(socket.AF_UNIX)
    for _ in range(300):
        if not link.connect_ex(str(path)):
            link.settimeout(_PATIENCE_S)
            return link.makefile("rw")
        time.sleep(0.1)
    raise RuntimeError(f"QEMU did not open {path}")
