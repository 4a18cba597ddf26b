"""The Max for Live audio effect. It passes audio untouched, and its dials play the server."""

import math
import struct
from functools import partial

from py2max.m4l import ensure_amxd_project_block

from concat_server.engine.parameters import MAX_LAYERS, Parameter
from scripts.clients import surface
from scripts.clients.max_panel import HIDDEN, STORED_ONLY, Maker, Panel, whole_number
from scripts.clients.max_patcher import Patcher, Port

HEIGHT = 169  # Live gives every device the same.
_SIDE_WIDTH, _CELL_WIDTH, _PUSH_BANK = 190, 76, 8
_DIALS_X = _SIDE_WIDTH + 116
_TWIN = " now"
_CREATED = 3_880_000_000  # Seconds from 1904. Fixed, so that the same table gives the same file.


class _DevicePanel(Panel):
    """Live puts every change of a stored parameter in its undo history, so feedback moves none.

    It moves a twin that Live does not store, which stands in the same place while Follow is on.
    """

    def followed(self, make: Maker, heard: Port, path: str) -> Port:
        patch, own = self.patch, make(hidden=1)
        twin = super().followed(partial(make, invisible=HIDDEN, suffix=_TWIN), heard, path)
        self.say(own, path)
        latest = patch.new("float")
        for source in (heard, twin, own):
            patch.chain(source, latest.at(1))
        patch.chain(own, "prepend set", twin)
        patch.chain(f"receive {self.bus}.keep", latest, "prepend set", own)
        patch.chain(f"receive {self.bus}.follows", "prepend hidden", own)
        patch.chain(f"receive {self.bus}.leads", "prepend hidden", twin)
        return own


def device(knobs: list[Parameter]) -> Patcher:
    patch = Patcher(description="Plays concat-server over OSC. Audio passes untouched")
    panel = _DevicePanel(
        patch, "---concat"
    )  # Live makes a name that starts with --- this device's own.
    patch.column("Audio")
    source, sink = patch.new("plugin~"), patch.new("plugout~")
    for channel in (0, 1):
        patch.chain(source.at(channel), sink.at(channel))
    subscribe, online = panel.link("live.thisdevice", surface.DEVICE_PORT)
    menu = panel.presets(8, 6, _SIDE_WIDTH)
    patch.column("The preset as a parameter")
    panel.label("Preset number", (8, 32, 78, 18))
    make = partial(
        panel.live, "live.numbox", "Preset", (88, 33, 40, 15), whole_number(127),
        annotation="The preset's place in the list, from 0",
    )  # fmt: skip
    number = panel.followed(make, panel.hear("preset/index", "knobs"), "preset/index")
    patch.chain(menu, number)
    layer = _layer_number(panel, _SIDE_WIDTH + 18)
    panel.meters(8, 54, _SIDE_WIDTH)
    panel.status(online, 8, 110, _SIDE_WIDTH)

    # Automating these would rebuild the search, or override a dial that is on show.
    knobs = [knob for knob in knobs if not knob.rebuilds and not surface.has_auto(knob)]
    ordered = [knob for members in surface.sections(knobs).values() for knob in members]
    across, controls = math.ceil(len(ordered) / 2), {}
    for place, knob in enumerate(ordered):
        row, column = divmod(place, across)
        x = _DIALS_X + column * _CELL_WIDTH
        controls[knob.name] = panel.knob(knob, x, 14 + row * 70, _CELL_WIDTH - 4)
    panel.pad(controls, (_DIALS_X + 4 + across * _CELL_WIDTH, 14, 130, 130))
    # In the table's order, so that an override is sent after the knob that would drop it.
    # Not `panic`: a preset swap must never lift one that came from elsewhere.
    held = [
        controls[knob.name]
        for knob in knobs
        if surface.control(knob) != "button" and knob.name != "panic"
    ]
    _lead_or_follow(panel, subscribe, online, number, [layer, *held])
    panel.errors((8, 148, _SIDE_WIDTH + across * _CELL_WIDTH, 18))

    patch.attributes |= {
        "openrect": [0.0, 0.0, 0.0, float(HEIGHT)],
        "devicewidth": patch.size()[0],
        "latency": 0,
        "dependency_cache": [],
        "autosave": 0,
        "parameters": _parameters(patch, [surface.title(knob) for knob in ordered]),
    }
    ensure_amxd_project_block(patch.attributes, "audio_effect", _CREATED)
    return patch


def packed(patch: Patcher) -> bytes:
    """An unfrozen .amxd, as Live saves one. `aaaa` marks an audio effect."""
    chunks = {b"ampf": b"aaaa", b"meta": bytes(4), b"ptch": patch.text().encode() + b"\0"}
    return b"".join(tag + struct.pack("<I", len(data)) + data for tag, data in chunks.items())


def _layer_number(panel: Panel, x: float) -> Port:
    """A parameter, so that a Set remembers which layer its dials lead."""
    panel.label("The dials play", (x, 6, 88, 18))
    menu = panel.layers(x, 26, 88)
    panel.label("Layer", (x, 78, 44, 18))
    make = partial(
        panel.live, "live.numbox", "Layer", (x + 48, 79, 40, 15), whole_number(MAX_LAYERS),
        annotation="The layer that the dials play, from 1. 0 is the whole preset",
    )  # fmt: skip
    number = panel.followed(make, panel.hear("focus/index", "knobs"), "focus/index")
    panel.patch.chain(menu, number)
    return number


def _lead_or_follow(
    panel: Panel, subscribe: Port, online: Port, preset: Port, controls: list[Port]
) -> None:
    """Feedback would overwrite a Set's values and fight its automation, so it has a switch."""
    patch = panel.patch
    patch.column("Follow: the server sets the dials")
    hint = "On, the dials follow the server. Off, Live's values win: use that for automation"
    follow = panel.switch("Follow", (136, 32, 62, 17), on=1, invisible=STORED_ONLY, annotation=hint)
    switched = patch.chain(follow, "trigger i i i")
    gate = patch.chain(switched.at(2), "gate 1 1")
    patch.chain(f"receive {panel.bus}.heard", gate.at(1), f"send {panel.bus}.knobs")
    patch.chain(switched, "select 1", subscribe)
    patch.chain(switched, f"send {panel.bus}.follows")
    # Switched off by hand, not as a Set loads, the stored dials take over where their twins stood.
    is_heard = patch.chain(online, "gate")
    patch.chain(switched.at(2), "change", "select 0", is_heard.at(1), f"send {panel.bus}.keep")

    patch.column("Lead: the dials set the server")
    leads = patch.chain(switched.at(1), "== 0")
    patch.chain(leads, f"send {panel.bus}.leads")
    patch.chain(online, "select 1", patch.chain(leads, "gate").at(1), preset)
    # The server names its preset on each subscription, and once a swap has set the knobs.
    swapped = patch.chain(panel.hear("preset"), "trigger b")
    gate = patch.chain(leads, "gate")
    resend = patch.message("outputvalue")  # A bang would flip a switch.
    everything = patch.chain(swapped, gate.at(1), resend, "trigger" + " l" * len(controls))
    for outlet, control in enumerate(reversed(controls)):
        patch.chain(everything.at(outlet), control)


def _parameters(patch: Patcher, names: list[str]) -> dict[str, object]:
    """Live's list of the device's parameters, and Push's pages of eight."""
    listed = {
        box["id"]: [box["varname"], box["varname"], 0]
        for box in patch.boxes
        if box.get("parameter_enable")
    }
    banks = {}
    for index, first in enumerate(range(0, len(names), _PUSH_BANK)):
        bank = (names[first:] + ["-"] * _PUSH_BANK)[:_PUSH_BANK]
        banks[str(index)] = {"index": index, "name": f"Concat {index + 1}", "parameters": bank}
    return {**listed, "parameterbanks": banks, "inherited_shortname": 1}
