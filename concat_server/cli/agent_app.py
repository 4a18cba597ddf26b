"""The small app that a launchd agent runs in, so that macOS can ask for the microphone.

An agent does not get the terminal's permission. macOS asks only on behalf of a compiled program
whose bundle says why it listens; for a bare Python it may not ask at all, and gives silence.
"""

import plistlib
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

IDENTIFIER = "concat-server.agent"
_SOURCE = Path(__file__).with_name("agent_launcher.c")
_INFO = {
    "CFBundleIdentifier": IDENTIFIER,
    "CFBundleName": "concat-server",
    "CFBundleExecutable": "concat-server",
    "CFBundlePackageType": "APPL",
    "LSUIElement": True,  # No icon in the Dock.
    "NSMicrophoneUsageDescription": "concat-server rebuilds the sound of your audio input.",
    "NSLocalNetworkUsageDescription": "concat-server takes OSC from your other devices.",
}


def program(home: Path) -> Path:
    app = home / "Library" / "Application Support" / "concat-server" / "concat-server.app"
    return app / "Contents" / "MacOS" / "concat-server"


def build(home: Path, run: Callable[..., object]) -> None:
    """Leaves one that is there as it is, since a new signature would lose the permission."""
    app = program(home).parents[2]
    if program(home).exists():
        return
    app.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=app.parent) as scratch:
        draft = Path(scratch, app.name)
        (launcher := draft / program(home).relative_to(app)).parent.mkdir(parents=True)
        (draft / "Contents" / "Info.plist").write_bytes(plistlib.dumps(_INFO))
        run("cc", "-O", "-o", str(launcher), str(_SOURCE))
        run("codesign", "--force", "--sign", "-", str(draft))
        shutil.rmtree(app, ignore_errors=True)
        draft.rename(app)
