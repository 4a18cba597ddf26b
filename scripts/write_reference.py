"""Rewrites the tables in docs/reference from the code's own: python -m scripts.write_reference

A table stands between `<!-- table: NAME -->` and `<!-- end -->`. The prose around it is kept.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from unittest.mock import Mock

from concat_server.config.actions import ACTIONS
from concat_server.config.rig.map_targets import GESTURES
from concat_server.config.rig.midi_section import CODINGS, NUMBERED, Scope, default_maps
from concat_server.control import console
from concat_server.control.midi.cc_decoding import clicks
from concat_server.control.network import sockets
from concat_server.control.osc import feedback, packets, router
from concat_server.control.osc.addresses import STATUS, Addresses
from concat_server.daemon.changes.backlog import MOST_OF_A_KIND
from concat_server.engine.parameters import PARAMETERS, Parameter

DOCS = Path(__file__).resolve().parents[1] / "docs/reference"
PAGES = [DOCS / f"{name}.md" for name in ("parameters", "osc", "midi")]


def table(titles: str, rows: Iterable[Sequence[object]]) -> str:
    cells = [titles.split(", "), ["---"] * len(titles.split(", ")), *rows]
    return "".join(
        "| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |\n" for row in cells
    )


def travel(knob: Parameter) -> str:
    return knob.travel + ("" if knob.curve == "linear" else f", {knob.curve}")


def default(knob: Parameter) -> str:
    value = knob.default
    return "auto" if value is None else value if isinstance(value, str) else f"{value:g}"


def kind(knob: Parameter) -> str:
    if console.is_trigger(knob):
        return "button"
    return "rebuilds" if knob.rebuilds else "desk" if knob.desk else "live"


def parameters() -> str:
    rows = [(f"`{n}`", travel(k), default(k), kind(k), k.help) for n, k in PARAMETERS.items()]
    return table("Name, Range, Default, Kind, Meaning", rows)


def osc_gestures() -> str:
    rows = [(f"`/concat/{name}`", travel(knob), knob.help) for name, knob in GESTURES.items()]
    return table("Address, Value, Meaning", rows)


def osc_addresses() -> str:
    methods = Addresses(Mock(), Mock(), Mock(), Mock()).fixed()  # Only their words are wanted.
    rows = [
        (f"`{f'/concat/{path} {m.arguments}'.strip()}`",
         ", ".join(word for word, can in (("send", m.write), ("ask", m.read)) if can), m.help)
        for path, m in methods
    ]  # fmt: skip
    return table("Message, Use, Meaning", rows)


def osc_commands() -> str:
    rows = [(f"`{f'/concat/{name} {a.arguments}'.strip()}`", a.help) for name, a in ACTIONS.items()]
    return table("Message, Meaning", rows)


def osc_status() -> str:
    return table("Address, Meaning", [(f"`/concat/status/{f}`", m) for f, m in STATUS.items()])


def osc_limits() -> str:
    refused = "Refused, with an error"
    rows = [
        ("Packet", f"{packets.MAX_PACKET_BYTES} bytes", f"{refused}; a connection is closed"),
        ("Address", f"{packets.MAX_ADDRESS_BYTES} bytes", refused),
        ("Messages in a packet", packets.MAX_MESSAGES, refused),
        ("Patterns in a packet", router.MAX_PATTERNS, refused),
        ("Bundles within bundles", packets.MAX_DEPTH, refused),
        ("Time tag", f"{router.MAX_AHEAD_S:g} s ahead", "Taken for a wrong clock; applied at once"),
        ("Bundles waiting", router.MAX_WAITING, "The earliest is applied at once"),
        ("Commands running", console.MAX_JOBS, refused),
        ("Changes of one kind waiting for a load", MOST_OF_A_KIND, "The oldest is dropped"),
        ("UDP ports subscribed", feedback.MAX_SUBSCRIBERS, "The longest silent is dropped"),
        ("Connections, on each port", sockets.MAX_CONNECTIONS, "A new one is closed"),
        ("Unread by a connection", f"{sockets.MAX_UNSENT_BYTES // 1024} KB", "It is closed"),
    ]
    return table("What, Limit, Beyond it", rows)


def midi_defaults() -> str:
    knobs = [(m.number, PARAMETERS[m.targets[0].name]) for m in default_maps(Scope())]
    return table("CC, Parameter, Range", [(cc, f"`{k.name}`", travel(k)) for cc, k in knobs])


def midi_sources() -> str:
    meanings = {
        "cc": "A 7-bit controller",
        "cc14": "A 14-bit pair: controller N and N + 32, in either order",
        "nrpn": "An NRPN of 7 or 14 bits, with data increment and decrement",
        "note": "A key or pad as a button. It no longer plays a note",
        "poly_aftertouch": "Pressure on one key",
    }
    rows = [(f"`{name}: N`", f"0 to {top}", meanings[name]) for name, top in NUMBERED.items()]
    rows += [("`source: bend`", "", "Pitch bend"), ("`source: aftertouch`", "", "Channel pressure")]
    return table("Key, N, Source", rows)


def midi_codings() -> str:
    def sent(coding: str, turns: Sequence[int]) -> str:
        return ", ".join(str(v) for turn in turns for v in range(128) if clicks(coding, v) == turn)

    rows = [
        (f"`{coding}`", sent(coding, (1, 2, 3)), sent(coding, (-1, -2, -3))) for coding in CODINGS
    ]
    return table("`relative:`, Up by 1 to 3, Down by 1 to 3", rows)


TABLES: dict[str, Callable[[], str]] = {
    make.__name__: make
    for make in (
        parameters, osc_gestures, osc_addresses, osc_commands, osc_status, osc_limits,
        midi_defaults, midi_sources, midi_codings,
    )
}  # fmt: skip


def refreshed(page: Path) -> str:
    return re.sub(
        r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)",
        lambda found: f"{found[1]}\n{TABLES[found[2]]()}\n{found[3]}",
        page.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(refreshed(page), encoding="utf-8")
