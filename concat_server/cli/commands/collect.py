"""`concat-server collect`."""

import argparse
import logging
import signal
from pathlib import Path

from concat_server.cli import options, sound_choice
from concat_server.cli.logs import say
from concat_server.cli.progress import progress_bar
from concat_server.config.collecting.collection import RIG, of_preset, of_rig
from concat_server.config.collecting.writing import write_folder
from concat_server.config.presets.listing import SUFFIXES
from concat_server.config.rig.rig import is_rig
from concat_server.corpus.memory_budget import size_text

log = logging.getLogger(__name__)


def describe(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Nothing that it reads is changed. Example: concat-server collect rig.yaml tour"
    add = parser.add_argument
    add("source", metavar="PRESET_OR_RIG", help="a preset's name or file, or a rig file")
    add("folder", type=Path, metavar="DIR", help="a new or an empty folder")
    add("--presets", type=Path, metavar="DIR", help="where to look for a preset's name")
    options.add_config(parser)


def run(args: argparse.Namespace) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that it clears up.
    path, folder = Path(args.source).expanduser(), args.folder.expanduser()
    is_of_a_rig = path.suffix.lower() in SUFFIXES and is_rig(path)
    with progress_bar("Looking at the samples") as progress:
        if is_of_a_rig:
            collection = of_rig(path, progress)
        else:
            presets = sound_choice.library(args, args.source)[1]
            collection = of_preset(presets.read(args.source), progress)
    for warning in dict.fromkeys(collection.warnings):
        log.warning("warning: %s", warning)
    count = len(collection.sounds)
    sounds = f"{count} sound{'s' * (count != 1)}, {size_text(collection.size)}"
    with progress_bar(f"Copying {sounds}") as progress:
        write_folder(collection, folder, progress)
    flags = f'--config "{folder / RIG}"' if is_of_a_rig else f'--presets "{folder}"'
    say(f"Wrote {folder}, with {sounds}. To play it: concat-server serve {flags}")
