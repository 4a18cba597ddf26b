"""`concat-server init`."""

import argparse
import logging
import os
import re
import shlex
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path

import yaml

from concat_server.cli.logs import say
from concat_server.config.presets import preset
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.preset import read_preset
from concat_server.config.presets.saving import TAKES_FOLDER
from concat_server.config.rig import rig
from concat_server.corpus.decoding.recognise import is_audio
from concat_server.corpus.paths import folded, is_hidden, printable, walk
from concat_server.engine.parameters import PARAMETERS
from concat_server.errors import ConcatError
from concat_server.system import durable

log = logging.getLogger(__name__)

_MOST_NAME_BYTES = 240  # Of 255, which leaves room for a number and the extension.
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
    if not folder.exists():
        beside = [path.name for path in folder.parent.glob("*") if path.is_dir()]
        near = "".join(
            f"; did you mean '{name}'?" for name in get_close_matches(folder.name, beside, 1)
        )
        raise ConcatError(f"no such folder: {folder}{near}")
    if not folder.is_dir():
        raise ConcatError(f"{folder} is not a folder")
    try:
        durable.make_folder(home / "presets")
        presets = PresetFolder(home / "presets")
        for name, places in _sample_sets(folder.resolve(), presets.folder.resolve()):
            _add_preset(presets, name, places)
        if not presets.names():
            say(f"No samples in {folder} yet: add folders of them, and run this again.")
            _write(presets.folder / "built-in.yaml", _preset_text(["builtin:mallets"]))
        _write(home / "rig.yaml", _RIG)
    except OSError as error:
        raise ConcatError(
            f"cannot set up {error.filename or home}: {error.strerror}; --into writes elsewhere"
        ) from error
    config, name = shlex.quote(str(home / "rig.yaml")), shlex.quote(presets.names()[0])
    say(f"To play: concat-server serve --config {config}")
    say(f"On a file: concat-server render IN.wav OUT.wav --config {config} --preset {name}")


def _sample_sets(root: Path, presets: Path) -> Iterator[tuple[str, list[Path]]]:
    """Each folder that holds audio at any depth, and then the loose files, by a distinct name."""
    entries = sorted(path for path in root.iterdir() if not is_hidden(path.name))
    folders = [
        path for path in entries if path.is_dir() and _holds_audio(path, presets / TAKES_FOLDER)
    ]
    sets = [(path.name, [path]) for path in folders]
    if loose := {path.suffix.lower() for path in entries if path.is_file() and is_audio(path)}:
        bare = [path for path in entries if not path.suffix and path.is_file() and is_audio(path)]
        sets.append((root.name, [*(root / f"*{suffix}" for suffix in sorted(loose - {""})), *bare]))
    taken: set[str] = set()
    for name, places in sets:
        name = re.sub(r"[\0-\x1f\x7f-\x9f]+", " ", printable(name)).strip().lstrip(".")
        stem = name = name.encode()[:_MOST_NAME_BYTES].decode(errors="ignore").rstrip() or "samples"
        number = 1
        while folded(name) in taken:
            name = f"{stem}-{(number := number + 1)}"
        taken.add(folded(name))
        yield name, places


def _holds_audio(root: Path, takes: Path) -> bool:
    listings = ((folder, names) for folder, names in walk(root) if folder != takes)
    return any(is_audio(folder / name) for folder, names in listings for name in names or ())


def _add_preset(presets: PresetFolder, name: str, places: list[Path]) -> None:
    if there := next((p for n, p in presets.files().items() if folded(n) == folded(name)), None):
        say(f"kept  {there}")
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
        say(f"kept  {path}")
        return
    durable.write(path, text.encode(), replace=False)
    say(f"wrote {path}")
