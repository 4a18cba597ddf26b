"""`concat-server init`."""

import argparse
import logging
import os
import shlex
from collections.abc import Iterator
from pathlib import Path

import yaml

from concat_server.config.presets import preset
from concat_server.config.presets.preset import PresetFolder, read_preset
from concat_server.config.rig import rig
from concat_server.corpus.paths import folded, printable, walk
from concat_server.corpus.sources import is_audio
from concat_server.engine.parameters import PARAMETERS
from concat_server.errors import ConcatError

log = logging.getLogger(__name__)

_RIG = f"""\
# What belongs to this machine. Take the # off a line to use it.
version: {rig.VERSION}
presets: presets
audio:
  backend: auto
  # input: BlackHole     # `concat-server devices` lists the names
  # output: Speakers
osc:
  port: {rig.Rig().osc.port}
  # lan: true            # lets a phone or a tablet in
midi:
  # inputs: [nanoKONTROL]  # without this, every controller is heard
service:
  # restore: true        # starts with the last preset and knobs
"""


def describe(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="each folder of samples in it becomes a preset")
    add("--into", type=Path, metavar="DIR", help="write here, and leave FOLDER untouched")
    parser.epilog = "No file is ever replaced, so run it again after adding a folder."


def run(args: argparse.Namespace) -> None:
    folder = args.folder.expanduser()
    home = (args.into or folder).expanduser()
    if (args.into or folder.exists()) and not folder.is_dir():
        raise ConcatError(f"{folder} is not a folder")
    try:
        (home / "presets").mkdir(parents=True, exist_ok=True)
        presets = PresetFolder(home / "presets")
        for name, places in _sample_sets(folder.resolve()):
            _add_preset(presets, name, places)
        if not presets.names():
            print(f"No samples in {folder} yet: add folders of them, and run this again.")
            _write(presets.folder / "built-in.yaml", _preset_text(["builtin:mallets"]))
        _write(home / "rig.yaml", _RIG)
    except OSError as error:
        raise ConcatError(
            f"cannot set up {error.filename or home}: {error.strerror}; --into writes elsewhere"
        ) from error
    print(f"To play: concat-server serve --config {shlex.quote(str(home / 'rig.yaml'))}")


def _sample_sets(root: Path) -> Iterator[tuple[str, list[Path]]]:
    """Each folder that holds audio at any depth, and then the loose files, by a distinct name."""
    entries = sorted(path for path in root.iterdir() if not path.name.startswith("."))
    sets = [(path.name, [path]) for path in entries if path.is_dir() and _holds_audio(path)]
    if loose := {path.suffix.lower() for path in entries if path.is_file() and is_audio(path.name)}:
        sets.append((root.name, [root / f"*{suffix}" for suffix in sorted(loose)]))
    taken: set[str] = set()
    for name, places in sets:
        stem = name = printable(name).strip().lstrip(".") or "samples"
        number = 1
        while folded(name) in taken:
            name = f"{stem}-{(number := number + 1)}"
        taken.add(folded(name))
        yield name, places


def _holds_audio(folder: Path) -> bool:
    return any(is_audio(name) for _, names in walk(folder) for name in names or ())


def _add_preset(presets: PresetFolder, name: str, places: list[Path]) -> None:
    if there := next((p for n, p in presets.files().items() if folded(n) == folded(name)), None):
        print(f"kept  {there}")
        return
    path, origin = presets.folder / f"{name}.yaml", presets.folder.resolve()
    # Relative where the presets and the samples would be moved together.
    corpus = [
        Path(os.path.relpath(p, origin) if p.is_relative_to(origin.parent) else p).as_posix()
        + ("/" if p.is_dir() else "")
        for p in places
    ]
    _write(path, _preset_text(corpus))
    try:
        read_preset(path)
    except ConcatError as error:
        path.unlink()
        log.warning("removed it again; rename %s (%s)", printable(str(places[0])), error)


def _preset_text(corpus: list[str]) -> str:
    fields = {"version": preset.VERSION, "corpus": corpus}
    lines = [
        f"  # {f'{name}: {knob.default:g}':20} # {knob.help} ({knob.travel})\n"
        for name, knob in PARAMETERS.items()
        if knob.cc is not None and not knob.desk
    ]
    head = yaml.safe_dump(fields, sort_keys=False, allow_unicode=True, width=10_000)
    return "".join([head, "params:\n", *lines])


def _write(path: Path, text: str) -> None:
    if os.path.lexists(path):
        print(f"kept  {path}")
        return
    draft = path.with_name(".init.part")
    try:
        draft.write_text(text, encoding="utf-8")
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    print(f"wrote {path}")
