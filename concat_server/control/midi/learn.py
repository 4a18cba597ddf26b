"""MIDI learn: binds a target to the next control that moves, and keeps the result on disk."""

import logging
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import yaml

from concat_server.config.rig.map_targets import Target, fields_of, knob_called
from concat_server.config.rig.midi_section import CODINGS, NUMBERED, MidiMap, Scope, read_midi_maps
from concat_server.config.syntax.document import check_version, read_document
from concat_server.control.midi.cc_decoding import TOP_14, ControlMove
from concat_server.control.midi.port_names import steady_name
from concat_server.errors import ConcatError, suggestion
from concat_server.system import durable

VERSION = 1
PATIENCE_S = 60
_LISTEN_S = 0.06  # Long enough for all four messages of an NRPN.
_RESTLESS_S, _RESTLESS_TRAVEL = 0.5, 0.1
# A finer source wins over the plain controllers that it is made of, and a key over its pressure.
_RANKS = {"nrpn": 3, "cc14": 2, "note": 2, "cc": 1, "bend": 1}
Source = tuple[str, int, str, int]  # Port, channel, kind and number.

log = logging.getLogger(__name__)


def describe(mapped: MidiMap) -> str:
    place = f"channel {mapped.scope.channel or 'any'}, {mapped.scope.port or 'any port'}"
    return f"{mapped.source}, {place}"


class MidiLearner:
    """`changed` is called when `maps` has, and `complain` from any thread if saving fails."""

    def __init__(
        self, path: Path, changed: Callable[[], None], complain: Callable[[str], None]
    ) -> None:
        self.target = ""  # What is being learned.
        self.maps: Sequence[MidiMap] = ()
        self._path, self._changed, self._complain = path, changed, complain
        self._coding: str | None = None
        self._started = self._ends = 0.0
        self._recent: dict[Source, tuple[float, float]] = {}  # When each moved, and where to.
        self._heard: dict[Source, ControlMove] = {}
        self._writer = ThreadPoolExecutor(1)
        self._unreadable = False
        try:
            if os.path.exists(path):
                check_version(document := read_document(path), VERSION)
                fields = document.fields(("version", "map"))
                self.maps = read_midi_maps(fields["map"]) if "map" in fields else ()
        except ConcatError as error:
            self._unreadable = True
            log.warning("playing without the learned MIDI map: %s", error)

    def start(self, target: str, coding: str | None, now: float) -> None:
        knob_called(target)
        if coding not in (None, *CODINGS):
            raise ConcatError(f"unknown coding '{coding}'{suggestion(str(coding), CODINGS)}")
        self.target, self._coding, self._heard = target, coding, {}
        self._started, self._ends = now, now + PATIENCE_S

    def cancel(self) -> None:
        self.target = ""

    def forget(self, target: str) -> None:
        kept = [mapped for mapped in self.maps if mapped.targets[0].name != target]
        if len(kept) == len(self.maps):
            raise ConcatError(f"nothing has been learned for '{target}'")
        self.keep(kept)

    def hears(self, move: ControlMove, port: str, channel: int, now: float) -> bool:
        """Says whether the move was taken for learning, and so must do nothing else."""
        source, position = (port, channel, move.kind, move.number), move.value / move.top
        if not self.target:
            if len(self._recent) > 1024:
                self._recent.clear()
            self._recent[source] = now, position
            return False
        if move.kind == "cc14" and move.top != TOP_14:
            return False
        if move.kind == "note" and not move.value:
            return False
        # A jittering CV is always moving. Only a real sweep of it counts.
        moved_at, was = self._recent.get(source, (-_RESTLESS_S, 0.0))
        restless = self._started - moved_at < _RESTLESS_S and move.kind != "note"
        if restless and abs(position - was) < _RESTLESS_TRAVEL and not self._coding:
            return False
        if self._coding and move.kind != "cc":
            return False
        if not self._heard:
            self._ends = now + _LISTEN_S
        self._heard[source] = move
        return True

    def tick(self, now: float) -> None:
        if not self.target or now < self._ends:
            return
        name, self.target = self.target, ""
        if not self._heard:
            self._complain(f"no MIDI control moved in {PATIENCE_S} s, so {name} was not learned")
            return
        port, channel, kind, number = max(self._heard, key=lambda source: _RANKS.get(source[2], 0))
        scope = Scope(steady_name(port), channel + 1)
        learned = MidiMap(kind, number, (Target(name),), scope, self._coding)
        others = [
            mapped
            for mapped in self.maps
            if mapped.targets[0].name != name and describe(mapped) != describe(learned)
        ]
        log.info("learned %s for %s", describe(learned), name)
        self.keep([*others, learned])

    def close(self) -> None:
        self._writer.shutdown()

    def keep(self, maps: Sequence[MidiMap]) -> None:
        self.maps = maps
        self._changed()
        self._writer.submit(self._save, {"version": VERSION, "map": [*map(entry_of, maps)]})

    def _save(self, content: dict[str, Any]) -> None:
        path = self._path
        text = "# Written by MIDI learn. To add options, move a line to the rig file.\n"
        text += yaml.safe_dump(content, default_flow_style=None, sort_keys=False, width=999)
        try:
            if self._unreadable and path.exists():  # It may be a newer version's, or mendable.
                spares = (path.with_name(f"{path.name}.old{n}") for n in range(1, 10**6))
                durable.copy(path, next(spare for spare in spares if not spare.exists()))
            self._unreadable = False
            durable.write(path, text.encode())
        except OSError as error:
            self._complain(f"the learned map will not outlast a restart: {path}: {error.strerror}")


def entry_of(mapped: MidiMap) -> dict[str, Any]:
    source = {mapped.kind: mapped.number} if mapped.kind in NUMBERED else {"source": mapped.kind}
    entry = {**source, "port": mapped.scope.port, "channel": mapped.scope.channel}
    entry |= {"relative": mapped.relative, **fields_of(mapped.targets)}
    entry |= {"pickup": mapped.pickup, "feedback": None if mapped.feedback else False}
    return {key: value for key, value in entry.items() if value is not None}
