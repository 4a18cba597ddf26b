"""The entry point, which hands over to a module in `commands`."""

import argparse
import importlib
import io
import logging
import os
import sys
from typing import NoReturn

from concat_server import __version__
from concat_server.cli.logs import start_logging
from concat_server.cli.words import untangled
from concat_server.corpus.cache_folders import cache_folder, home_folder
from concat_server.corpus.paths import visible
from concat_server.errors import ConcatError, UsageError

COMMANDS = {
    "demo": "play the built-in sounds, with a built-in loop as the input",
    "init": "write a rig file, and a preset for each folder of samples",
    "serve": "run the instrument on live audio",
    "render": "run the same engine on a file",
    "collect": "write a preset or a rig, with its samples, as a folder that runs anywhere",
    "export": "write out the manual, the patches, the TouchOSC layout and the rig files",
    "check": "validate presets, rig files and folders",
    "prepare": "analyse corpora into the cache ahead of time",
    "cache": "show the size of the cache, or prune it",
    "schema": "print the JSON Schema of a preset, for editors",
    "devices": "list audio and MIDI ports",
    "doctor": "diagnose this machine and rig, with a remedy for each finding",
    "bench": "measure this machine and recommend settings",
    "service": "install the instrument as a service that starts by itself, or remove it",
    "invite": "show the QR code that lets a phone upload, change devices and listen",
    "send": "send or query one OSC address",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {visible(message)} (see {self.prog} --help)\n")


def main() -> NoReturn:
    # Before NumPy loads: its matrices here are small, and a pool of threads only adds jitter.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    _find_room_for_kernels()
    if isinstance(sys.stdout, io.TextIOWrapper):  # A file's name may not be text in this locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    start_logging(rationed=sys.argv[1:2] in (["serve"], ["demo"]))
    try:
        args = parse(sys.argv[1:])
        sys.exit(args.run(args))
    except UsageError as error:
        logging.error("error: %s (see concat-server %s --help)", error, sys.argv[1])
        sys.exit(2)
    except ConcatError as error:
        logging.error("error: %s", error)
        sys.exit(1)
    except OSError as error:
        if error.filename is None:
            raise
        # Even asking whether a path exists fails, if it is too long or in a folder that is shut.
        logging.error("error: cannot use %s: %s", error.filename, error.strerror)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)


def _find_room_for_kernels() -> None:
    """Numba will not run if it can keep its machine code neither in the package nor at home."""
    if not os.access(os.path.dirname(__file__), os.W_OK) and cache_folder() != home_folder():
        os.environ.setdefault("NUMBA_CACHE_DIR", str(cache_folder() / "kernels"))


def parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="concat-server", description="Rebuilds live sound from grains of your samples."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:  # Importing every command would slow each of them down.
            module = importlib.import_module(f"concat_server.cli.commands.{name}")
            module.describe(command)
            command.set_defaults(run=module.run)
            words = [name, *untangled(words[1:], command)]
    return parser.parse_args(words)
