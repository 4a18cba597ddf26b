"""The rig file: what belongs to the machine, so that presets can travel without it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from concat_server.config.rig import midi_section, osc_section
from concat_server.config.rig.audio_section import AudioRig, read_audio_section
from concat_server.config.rig.library_section import LibraryRig, read_library
from concat_server.config.rig.midi_section import MidiRig
from concat_server.config.rig.osc_section import OscRig
from concat_server.config.rig.service_section import ServiceRig, read_service
from concat_server.config.syntax.document import Item, check_version, read_document
from concat_server.engine.parameters import Value
from concat_server.system.places import own_presets
from concat_server.system.whole_change import take_back_unfinished

VERSION = 1
Readers = Mapping[str, Callable[[Item], Any]]


@dataclass(frozen=True)
class Rig:
    audio: AudioRig = field(default_factory=AudioRig)
    osc: OscRig = field(default_factory=OscRig)
    midi: MidiRig = field(default_factory=MidiRig)
    library: LibraryRig = field(default_factory=LibraryRig)
    service: ServiceRig = field(default_factory=ServiceRig)
    presets: Path | None = None
    preset: str | None = None
    set_list: tuple[str, ...] = ()
    morph: tuple[str, ...] = ()  # The two presets that `morph` moves between at first.
    params: Mapping[str, Value] = field(default_factory=dict)
    link: bool = False  # Ableton Link, which speaks to the whole network.


def _section(kind: Callable[..., Any], readers: Readers) -> Callable[[Item], Any]:
    def read(item: Item) -> Any:
        return kind(**{key: readers[key](value) for key, value in item.fields(readers).items()})

    return read


def _names(item: Item) -> tuple[str, ...]:
    return tuple(entry.text() for entry in item.entries())


def _two_names(item: Item) -> tuple[str, ...]:
    if len(names := _names(item)) != 2:
        raise item.error("expected two presets, such as [calm, storm]")
    return names


READERS: Readers = {
    "audio": read_audio_section,
    "osc": _section(OscRig, osc_section.READERS),
    "midi": _section(MidiRig, midi_section.READERS),
    "library": read_library,
    "service": read_service,
    "presets": Item.location,
    "preset": Item.text,
    "set_list": _names,
    "morph": _two_names,
    "params": Item.params,
    "link": Item.flag,
}


def read_rig(path: Path) -> Rig:
    """A change that was cut off has its journal among the presets, and is taken back first."""
    rig = rig_of(read_document(path))
    with suppress(OSError):
        if take_back_unfinished((rig.presets or own_presets()).iterdir()):
            return rig_of(read_document(path))
    return rig


def rig_of(document: Item) -> Rig:
    check_version(document, VERSION)
    fields = document.fields(("version", *READERS))
    return Rig(**{key: READERS[key](item) for key, item in fields.items() if key != "version"})


def is_rig(path: Path) -> bool:
    """Whether the file is a rig file rather than a preset, going by its keys."""
    keys = {key.text() for key, _ in read_document(path).pairs()}
    return "corpus" not in keys and bool(keys & (READERS.keys() - {"params"}))
