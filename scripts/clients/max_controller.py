"""The Max patch with every parameter, the preset menu and the meters."""

from concat_server.engine.parameters import Parameter
from scripts.clients import surface
from scripts.clients.max_panel import Panel
from scripts.clients.max_patcher import Patcher

_MARGIN, _CELL_WIDTH, _ACROSS, _PAD = 16, 80, 10, 240


def controller(knobs: list[Parameter]) -> Patcher:
    patch = Patcher(description="Plays concat-server over OSC")
    panel, width = Panel(patch, "concat.controller"), _ACROSS * _CELL_WIDTH
    _, online = panel.link("loadbang", surface.CONTROLLER_PORT)
    patch.column("Knobs follow the server")
    patch.chain(f"receive {panel.bus}.heard", f"send {panel.bus}.knobs")
    panel.label("concat-server", (_MARGIN, 10, 240, 26), fontsize=16.0)
    panel.say(panel.presets(_MARGIN, 42, 240), "preset/index")
    panel.meters(_MARGIN + 264, 12, 220)
    panel.status(online, _MARGIN + 508, 12, 212)
    panel.label("The knobs play", (2 * _MARGIN + width, 12, _PAD, 18))
    panel.say(panel.layers(2 * _MARGIN + width, 34, _PAD), "focus/index")
    panel.errors((_MARGIN, 70, width, 18))
    y, dials = 92, {}
    for heading, members in surface.sections(knobs).items():
        patch.column(heading)
        panel.label(heading, (_MARGIN, y, width, 22), fontsize=13.0)
        y += 26
        for first in range(0, len(members), _ACROSS):
            row = members[first : first + _ACROSS]
            for column, knob in enumerate(row):
                x = _MARGIN + column * _CELL_WIDTH
                dials[knob.name] = panel.knob(knob, x, y, _CELL_WIDTH - 4)
            y += 78 if any(map(surface.has_auto, row)) else 58
    panel.label("Map x across, y up", (2 * _MARGIN + width, 92, _PAD, 22), fontsize=13.0)
    panel.pad(dials, (2 * _MARGIN + width, 118, _PAD, _PAD))
    return patch
