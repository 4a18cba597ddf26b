"""The last preset and knobs, kept on disk from one run to the next."""

import json
import logging
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from concat_server.config.knobs import knob
from concat_server.engine.parameters import Value
from concat_server.errors import ConcatError
from concat_server.system import durable
from concat_server.system.places import own_state
from concat_server.system.whole_change import WholeChange

log = logging.getLogger(__name__)

VERSION = 1


class State(NamedTuple):
    preset: str
    knobs: Mapping[str, Value]
    corpus: str = ""  # The preset whose corpus sounded, if `preset` holds parameters only.


def state_file(instance: str) -> Path:
    return own_state(f"{instance}.json")


def write_state(path: Path, state: State) -> None:
    """After a power cut the file holds either this state or the one before."""
    durable.write(path, _encoded(state))


def rename_in_state(path: Path, name: str, new: str, change: WholeChange) -> None:
    if (state := read_state(path)) and name in (state.preset, state.corpus):
        preset, corpus = (new if one == name else one for one in (state.preset, state.corpus))
        change.write(path, _encoded(state._replace(preset=preset, corpus=corpus)))


def _encoded(state: State) -> bytes:
    stored = {"version": VERSION, "preset": state.preset, "knobs": dict(state.knobs)}
    if state.corpus:
        stored["corpus"] = state.corpus
    return json.dumps(stored).encode()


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
            durable.rename(path, durable.unused(path.with_suffix(".unread")))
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
            corpus = stored.get("corpus")  # type: ignore[attr-defined]
            return State(preset, knobs, corpus if isinstance(corpus, str) else "")
    raise ValueError("it is not a saved state")
