"""Steps 3 and 4 of docs/pi.md, done before the guest boots, since emulation is slow.

It makes a set of two folders, and plays it once, so that all is compiled and analysed.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from concat_server.audio.backends.selection import compile_callbacks
from concat_server.config.presets.folder import PresetFolder
from concat_server.sounds import ensure

SET = Path.home() / "set"


def command(*words: object) -> None:
    subprocess.run([sys.executable, "-m", "concat_server", *map(str, words)], check=True)


shutil.rmtree(SET, ignore_errors=True)
with tempfile.TemporaryDirectory() as folder:
    for name in ("mallets", "strings"):
        shutil.copytree(ensure(name, Path(folder)), SET / name)
    shutil.copy(ensure("loop", Path(folder)), Path.home() / "loop.wav")
for path in SET.rglob("*.wav"):
    # The disk's image keeps whole seconds, and a changed time would mean a new analysis.
    os.utime(path, (int(path.stat().st_mtime),) * 2)
shutil.copy("rigs/pi.yaml", SET / "rig.yaml")
command("init", SET)
for name in PresetFolder(SET / "presets").names():
    for latency in ("normal", "low"):
        command(
            "serve", "--presets", SET / "presets", "--preset", name, "--backend", "file",
            "--set", f"latency={latency}", "--seconds", 0,
        )  # fmt: skip
compile_callbacks("portaudio")
