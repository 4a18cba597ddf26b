"""Lists, changes and removes MIDI maps, whether learned, in the rig file or there by default."""

import asyncio
from collections import Counter
from dataclasses import astuple, replace
from typing import Any

from concat_server.config.presets.params_editing import spelled
from concat_server.config.rig.map_targets import KEYS, Target, fields_of, knob_called
from concat_server.config.rig.midi_section import NUMBERED, MidiMap, default_maps
from concat_server.config.rig.rig_file import Edit, RigFile
from concat_server.control.midi.learn import describe, entry_of
from concat_server.control.midi.router import MidiRouter
from concat_server.errors import ConcatError


class MidiMaps:
    """A map is named by its `id`, which says what it is, so a stale list changes no other."""

    def __init__(self, midi: MidiRouter, rig_file: RigFile) -> None:
        self._midi, self._rig_file = midi, rig_file

    def overview(self) -> list[dict[str, Any]]:
        listed = self._all()
        return [
            {
                "id": name, "origin": origin, "kind": mapped.kind, "port": mapped.scope.port,
                "number": mapped.number if mapped.kind in NUMBERED else None,
                "channel": mapped.scope.channel, "to": [one.name for one in mapped.targets],
                "travels": [*map(_travel, mapped.targets)],
                "hidden": _hiding(origin, mapped, [*listed.values()]),
            }
            for name, (origin, _, mapped) in listed.items()
        ]  # fmt: skip

    async def remove(self, id: str) -> str:
        await self._replace(id, None)
        return "removed the map"

    async def change(self, id: str, number: int, channel: int, to: str, target: int = 0) -> str:
        """A `channel` of 0 is any. `to` replaces the target at that place, unless it is empty."""
        _, _, mapped = self._find(id)
        if not 0 <= number <= NUMBERED.get(mapped.kind, 0) or not 0 <= channel <= 16:
            raise ConcatError(
                f"this number is 0 to {NUMBERED.get(mapped.kind, 0)}, a channel 1 to 16"
            )
        changed = replace(
            mapped, number=number, scope=replace(mapped.scope, channel=channel or None)
        )
        if not 0 <= target < len(targets := [*mapped.targets]):
            raise ConcatError(f"this map has {len(targets)} targets, counted from 0")
        if to and to != targets[target].name:
            targets[target] = targets[target].turned_to(to)
            changed = replace(changed, targets=tuple(targets))
        await self._replace(id, changed)
        return "changed the map"

    def _all(self) -> dict[str, tuple[str, int, MidiMap]]:
        rig = self._midi.rig
        defaults = default_maps(rig.default_ccs) if rig.default_ccs else []
        taken = {(mapped.source, mapped.scope) for mapped in rig.map}
        tiers = {
            "learned": self._midi.learner.maps, "rig": rig.map,
            "default": [one for one in defaults if (one.source, one.scope) not in taken],
        }  # fmt: skip
        listed, alike = {}, Counter[str]()
        for origin, maps in tiers.items():
            for place, mapped in enumerate(maps):
                # Without its place or its file, which a change to another map may alter.
                kind = "learned" if origin == "learned" else "rig"
                name = f"{kind}: {describe(mapped)}, {mapped.targets[0].name}"
                alike[name] += 1
                listed[f"{name} #{alike[name]}"] = origin, place, mapped
        return listed

    def _find(self, id: str) -> tuple[str, int, MidiMap]:
        if not (found := self._all().get(id)):
            raise ConcatError("that map is no longer there")
        return found

    async def _replace(self, id: str, new: MidiMap | None) -> None:
        (origin, place, old), running = self._find(id), self._midi.rig
        if origin == "learned":
            maps = self._midi.learner.maps
            return self._midi.learner.keep(
                [*maps[:place], *filter(None, [new]), *maps[place + 1 :]]
            )
        if (await asyncio.to_thread(self._rig_file.read)).rig.midi.map != running.map:
            raise ConcatError("the rig file's maps have been edited since the start; restart first")
        edits: list[Edit] = _edits(["midi", "map", place], old, new)
        if origin == "default":  # They come all together or not at all, so write out the rest.
            kept = [new if x == old else x for tier, _, x in self._all().values() if tier == origin]
            entries = enumerate(filter(None, kept), len(running.map))
            edits = [(["midi", "map", number], entry_of(one)) for number, one in entries]
            edits.append((["midi", "default_ccs"], False))
        midi = (await asyncio.to_thread(self._rig_file.change, edits)).midi
        self._midi.follow(
            replace(
                running,
                map=midi.map,
                default_ccs=midi.default_ccs if origin == "default" else running.default_ccs,
            )
        )


def _edits(entry: list[Any], old: MidiMap, new: MidiMap | None) -> list[Edit]:
    if not new:
        return [(entry, None)]
    values: dict[str, Any] = {"channel": new.scope.channel}
    if new.kind in NUMBERED:
        values[new.kind] = new.number
    if new.targets != old.targets:
        values |= dict.fromkeys(KEYS) | fields_of(new.targets)
    return [([*entry, key], value) for key, value in values.items()]


def _travel(target: Target) -> str:
    """What it can set, in words."""
    knob = knob_called(target.name)
    if target.value is not None or not knob:
        return "" if target.value is None else f"sets {spelled(target.value)}"
    if target.steps:
        return f"{', '.join(map(spelled, target.steps))} {knob.unit}".strip()
    low, high = map(spelled, target.range) if target.range else ("", "")
    return f"{low} to {high} {knob.unit}".strip() if target.range else knob.travel


def _hiding(origin: str, mapped: MidiMap, listed: list[tuple[str, int, MidiMap]]) -> str:
    """What takes its messages first, in words, or nothing."""
    for tier, _, other in listed:
        if tier == origin:
            break
        halves = (other.number, other.number + 32) if other.kind == "cc14" else ()
        if other.source == mapped.source or (mapped.kind == "cc" and mapped.number in halves):
            pairs = [*zip(astuple(other.scope), astuple(mapped.scope), strict=True)]
            if all(theirs in (None, ours) or ours is None for theirs, ours in pairs):
                is_whole = all(theirs in (None, ours) for theirs, ours in pairs)
                where = "" if is_whole else f", on {describe(other).partition(', ')[2]}"
                return f"hidden by the {tier} map to {other.targets[0].name}{where}"
    return ""
