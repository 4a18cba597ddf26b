"""`concat-server export`."""

import argparse
import filecmp
from collections.abc import Iterator
from pathlib import Path

from concat_server.cli.logs import say
from concat_server.corpus.outputs import is_ours, producing
from concat_server.errors import ConcatError
from concat_server.system import durable
from concat_server.system.places import shipped

CONTENTS = {
    "README.md": "where the manual begins",
    "LICENSE": "the licence",
    "docs": "the manual",
    "max_patches": "the Max for Live device and the Max patches",
    "puredata": "the Pure Data patches",
    "touchosc": "the TouchOSC layout",
    "rigs": "rig files for Ableton, a knob box, CV-to-MIDI gear and a Raspberry Pi",
    "presets": "the presets of the built-in sounds",
    "systemd": "service files",
}


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="it is made if need be")
    parser.epilog = "Run it again after an upgrade. A file that you have changed is kept."


def run(args: argparse.Namespace) -> None:
    folder = args.folder.expanduser()
    for name, meaning in CONTENTS.items():
        for source in _files(shipped(name)):
            _export(source, folder / source.relative_to(shipped(name).parent))
        say(f"{folder / name}: {meaning}")


def _files(place: Path) -> Iterator[Path]:
    if not place.exists():
        raise ConcatError(f"{place} is missing; install concat-server again")
    found = sorted(place.rglob("*")) if place.is_dir() else [place]
    return (file for file in found if file.is_file() and not file.name.startswith("."))


def _export(source: Path, path: Path) -> None:
    try:
        if path.is_file() and filecmp.cmp(source, path, shallow=False):
            return
        if path.exists() and not is_ours(path):
            say(f"kept {path}, which differs from this release's")
            return
        durable.make_folder(path.parent)
    except OSError as error:
        raise ConcatError(f"cannot write {path}: {error.strerror}") from error
    with producing(path) as draft:
        draft.write_bytes(source.read_bytes())
