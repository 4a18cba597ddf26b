"""The last preset and knobs, kept on disk from one run to the next."""

import json
import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import platformdirs

from concat_server.config.knobs import knob
from concat_server.engine.parameters import Value
from concat_server.errors import ConcatError

log = logging.getLogger(__name__)

VERSION = 1


class State(NamedTuple):
    preset: str
    knobs: Mapping[str, Value]


def state_file(instance: str) -> Path:
    return platformdirs.user_state_path("concat-server", appauthor=False) / f"{instance}.json"


def write_state(path: Path, state: State) -> None:
    """After a power cut the file holds either this state or the one before."""
    draft = path.with_suffix(".part")
    path.parent.mkdir(parents=True, exist_ok=True)
    with draft.open("w", encoding="ascii") as file:
        json.dump({"version": VERSION, "preset": state.preset, "knobs": dict(state.knobs)}, file)
        file.flush()
        os.fsync(file.fileno())
    os.replace(draft, path)


def read_state(path: Path) -> State | None:
    """A file that cannot be understood is set aside, since the show must start all the same."""
    try:
        return _parse(json.loads(path.read_bytes()))
    except FileNotFoundError:
        pass
    except OSError as error:
        log.warning("not restoring %s: %s", path, error.strerror)
    except (ValueError, RecursionError) as error:
        log.warning("not restoring %s: %s; it is kept as .unread", path, error)
        with suppress(OSError):
            os.replace(path, path.with_suffix(".unread"))
    return None


def _parse(stored: object) -> State:
    match stored:
        case {"version": int(version)} if version > VERSION:
            raise ValueError(f"format version {version} needs a newer concat-server")
        case {"version": int(), "preset": str(preset), "knobs": dict(values)}:
            knobs = {}
            for name, value in values.items():
                try:
                    knobs[knob(name).name] = knob(name).coerce(value)
                except ConcatError as error:
                    log.warning("not restoring one knob: %s", error)
            return State(preset, knobs)
    raise ValueError("it is not a saved state")
