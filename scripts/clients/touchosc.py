"""The TouchOSC layout: presets and meters above a page for each section."""

import json
import uuid
from pathlib import Path
from typing import Any

import py2tosc
from py2tosc import Control, Value, ui

from concat_server.engine.parameters import MAX_LAYERS, Parameter
from scripts.clients import surface
from scripts.clients.surface import address

WIDTH, HEIGHT, PRESET_SLOTS = 1024, 768, 16
PADS = {"pad": ("grain_length", "fit"), "map pad": surface.MAP_PAD}
Frame = tuple[float, float, float, float]
_TOP, _TAB_HEIGHT, _GAP, _LINE = 196, 44, 8, 22
_PAGE_HEIGHT = HEIGHT - _TOP - _TAB_HEIGHT
_LIT, _UNLIT, _BLUE = (1.0, 0.65, 0.1, 1.0), (0.45, 0.45, 0.5, 1.0), (0.25, 0.7, 1.0, 1.0)
# The server does not tell a client its own moves, so the pad and its faders are tied here.
_PAD_SCRIPT = """\
-- The two faders do the sending. They move this pad too, which must not send again.
function onValueChanged(key)
  if self.values.touch then
    self.parent:findByName('{}').values.x = self.values.x
    self.parent:findByName('{}').values.x = self.values.y
  end
end
"""


def layout(knobs: list[Parameter]) -> py2tosc.Document:
    root = py2tosc.group(
        name="concat", frame=(0, 0, WIDTH, HEIGHT), color=(0.0, 0.0, 0.0, 1.0), outline=False
    )
    root.script = _constants(knobs) + Path(__file__).with_name("touchosc_root.lua").read_text()
    pager = py2tosc.pager(
        name="pages", frame=(0, _TOP, WIDTH, HEIGHT - _TOP), tabbar_size=_TAB_HEIGHT,
        text_size_off=18, text_size_on=18, background=False, outline=False,
    )  # fmt: skip
    pager.add(*(_page(name, members) for name, members in surface.sections(knobs).items()))
    pager.add(_layers())
    root.add(*_status(), *_presets(), pager)
    for control in root.walk():
        control.id = _id(control.name)
    return py2tosc.Document(root=root)


def _id(name: str) -> str:
    """Random ones would make every run's file differ."""
    return str(uuid.uuid5(uuid.NAMESPACE_URL, f"concat-server/touchosc/{name}"))


def _constants(knobs: list[Parameter]) -> str:
    def listed(values: Any) -> str:
        return "{" + ", ".join(map(json.dumps, values)) + "}"

    dials = [knob for knob in knobs if surface.control(knob) == "dial"]
    formats = "".join(f'  ["{k.name}"] = "{surface.number_format(k)}",\n' for k in dials)
    choices = "".join(f'  ["{k.name}"] = {listed(k.choices)},\n' for k in knobs if k.choices)
    constants = {
        "ROOT": json.dumps(address("")),
        "RETRY_MS, OFFLINE_MS": f"{surface.RETRY_MS}, {surface.OFFLINE_MS}",
        "PRESET_SLOTS, METER_FLOOR_DB": f"{PRESET_SLOTS}, {surface.METER_FLOOR_DB}",
        "LAYER_SLOTS": str(MAX_LAYERS),
        "LIT, UNLIT": f"{listed(_LIT[:3])}, {listed(_UNLIT[:3])}",
        "FORMATS": f"{{\n{formats}}}",
        "CHOICES": f"{{\n{choices}}}",
    }
    return "".join(f"local {names} = {values}\n" for names, values in constants.items()) + "\n"


def _whole(frame: Frame) -> tuple[int, ...]:
    return tuple(round(edge) for edge in frame)


def _label(name: str, text: str, frame: Frame, size: int = 14) -> Control:
    values = [Value("text", default=text), Value("touch")]
    return py2tosc.label(
        name=name, frame=_whole(frame), values=values, text_size=size, background=False,
        outline=False,
    )  # fmt: skip


def _press(path: str, *args: py2tosc.Partial) -> py2tosc.OscMessage:
    return ui.osc(address(path), args=args, on="RISE", receive=False)


def _number(value: float) -> py2tosc.Partial:
    return ui.const(f"{value:g}", conversion="FLOAT")


def _button(name: str, text: str, frame: Frame, *messages: Any, **more: Any) -> list[Control]:
    more = {"color": _UNLIT, "corner_radius": 3.0, "outline_style": 0, **more}
    button = py2tosc.button(name=name, frame=_whole(frame), messages=list(messages), **more)
    return [button, _label(f"{name} caption", text, frame, 16)]


def _status() -> list[Control]:
    controls = [
        *_button("previous", "<", (_GAP, _GAP, 64, 54), _press("preset/previous", _number(1))),
        _label("preset", "concat-server", (80, _GAP, 300, 54), 24),
        *_button("next", ">", (388, _GAP, 64, 54), _press("preset/next", _number(1))),
        _label("focus", "", (_GAP, _TOP - _LINE - 2, 200, _LINE)),
        _label("error", "", (216, _TOP - _LINE - 2, WIDTH - 216 - _GAP, _LINE)),
    ]
    bars = (("In", "meter/input"), ("Out", "meter/output"), ("Preset", "status/progress"))
    lines = (("offline", "status/state"), ("load", "meter/load"), ("dropouts", "status/dropouts"))
    for row, ((title, path), (text, field)) in enumerate(zip(bars, lines, strict=True)):
        y = _GAP + 18 * row
        bar = py2tosc.fader(
            name=path, frame=(540, y + 3, 320, 12), orientation=py2tosc.Orientation.EAST,
            color=_BLUE, interactive=False, cursor=False, grid=False, outline=False,
        )  # fmt: skip
        controls += [_label(f"{path} caption", title, (470, y, 64, 18)), bar]
        controls.append(_label(field, text, (870, y, 146, 18)))
    return controls


def _presets() -> list[Control]:
    across, controls = PRESET_SLOTS // 2, []
    step = (WIDTH - _GAP) / across
    for index in range(PRESET_SLOTS):
        row, column = divmod(index, across)
        frame = (_GAP + column * step, 70 + row * 52, step - _GAP, 46)
        press = _press("preset/index", _number(index))
        controls += _button(f"preset {index + 1}", str(index), frame, press)
    return controls


def _empty_page(name: str) -> Control:
    return py2tosc.group(
        name=name, frame=(0, _TAB_HEIGHT, WIDTH, _PAGE_HEIGHT), background=False, outline=False,
        tab_label=name, tab_color_off=(0.15, 0.15, 0.17, 1.0), tab_color_on=_UNLIT,
        text_color_off=(1.0, 1.0, 1.0, 1.0), text_color_on=(1.0, 1.0, 1.0, 1.0),
    )  # fmt: skip


def _layers() -> Control:
    """Chooses what the other pages play."""
    page, step = _empty_page("Layers"), (WIDTH - _GAP) / 3
    for index in range(1 + MAX_LAYERS):
        row, column = divmod(index, 3)
        frame = (_GAP + column * step, _GAP + row * 120, step - _GAP, 112)
        press = _press("focus/index", _number(index))
        page.add(*_button(f"layer {index}", str(index or surface.WHOLE_PRESET), frame, press))
    frame, press = (_GAP, 420, WIDTH - 2 * _GAP, 80), _press("focus/auto", _number(1))
    page.add(*_button("follow", surface.FOLLOW_HINT, frame, press))
    return page


def _page(name: str, knobs: list[Parameter]) -> Control:
    page = _empty_page(name)
    dials = [knob for knob in knobs if surface.control(knob) == "dial"]
    others = [knob for knob in knobs if knob not in dials]
    pad = next((n for n, axes in PADS.items() if set(axes) <= {k.name for k in dials}), None)
    has_menus = any(knob.choices for knob in others)
    side = 0 if not (others or pad) else 340 if pad and not has_menus else 560
    rows = 2 if len(dials) > 8 else 1
    across = -(-len(dials) // rows)
    width, height = (WIDTH - side - _GAP) / across, (_PAGE_HEIGHT - _GAP) / rows
    for place, knob in enumerate(dials):
        row, column = divmod(place, across)
        frame = (_GAP + column * width, _GAP + row * height, width - _GAP, height - _GAP)
        page.add(*_fader(knob, frame))
    x, y = WIDTH - side, _GAP
    if pad:
        tall = 288 if has_menus else 332
        page.add(*_pad(page, pad, (x, y, side - _GAP, tall - _GAP)))
        y += tall
    page.add(*_switches(others, (x, y, side, _PAGE_HEIGHT - y)))
    return page


def _fader(knob: Parameter, frame: Frame) -> list[Control]:
    x, y, width, height = frame
    name, foot = knob.name, 48 if surface.has_auto(knob) else 0
    fader = py2tosc.fader(
        name=name, frame=_whole((x, y + _LINE, width, height - 2 * _LINE - foot)), color=_LIT,
        # Relative, so that a touch does not make the sound jump.
        response=py2tosc.Response.RELATIVE, grid=False, corner_radius=3.0, outline_style=0,
        values=[Value("x", default=round(knob.to_norm(knob.default), 4)), Value("touch")],
        messages=[ui.osc(address(f"{name}/norm"))],
    )  # fmt: skip
    shown = "auto" if knob.default is None else f"{knob.default:g} {surface.unit(knob)}".strip()
    controls = [
        _label(f"{name} caption", surface.title(knob), (x, y, width, _LINE)),
        fader,
        _label(f"{name} value", shown, (x, y + height - _LINE - foot, width, _LINE)),
    ]
    if foot:
        # A client is not told its own moves, so the second message asks.
        messages = _press(name, ui.const("auto")), _press(name)
        controls += _button(f"{name} auto", "auto", (x, y + height - 44, width, 44), *messages)
    return controls


def _pad(page: Control, pad_name: str, frame: Frame) -> list[Control]:
    x, y, width, height = frame
    pad = py2tosc.xy(
        name=pad_name, frame=_whole((x, y + _LINE, width, height - _LINE)), color=_BLUE,
        grid_x=False, grid_y=False, outline_style=0, script=_PAD_SCRIPT.format(*PADS[pad_name]),
    )  # fmt: skip
    for axis, name in zip("xy", PADS[pad_name], strict=True):
        fader = page.find(name)
        assert fader is not None
        fader.messages.append(ui.connect(_id(pad_name), to=axis))
        pad.values["xy".index(axis)].default = fader.values[0].default
        heard = ui.osc(address(f"{name}/norm"), args=[ui.value(axis)], var=axis, send=False)
        pad.messages.append(heard)
    words = "{} across, {} up".format(*PADS[pad_name]).replace("_", " ").capitalize()
    return [_label(f"{pad_name} caption", words, (x, y, width, _LINE)), pad]


def _switches(knobs: list[Parameter], frame: Frame) -> list[Control]:
    """A row of buttons for each choice; then the switches, two to a row."""
    x, y, width, height = frame
    menus = [knob for knob in knobs if knob.choices]
    plain = [knob for knob in knobs if not knob.choices]
    step = min(height / max(len(menus) + -(-len(plain) // 2), 1), 104)
    controls = []
    for knob in menus:
        title = surface.title(knob)
        controls.append(_label(f"{knob.name} caption", title, (x, y, width - _GAP, _LINE)))
        each = width / len(knob.choices)
        for place, choice in enumerate(knob.choices):
            cell = (x + place * each, y + _LINE, each - _GAP, step - _LINE - _GAP)
            # By position, so that the server answers with the name, which lights the button.
            press = _press(f"{knob.name}/norm", _number(place / max(len(knob.choices) - 1, 1)))
            controls += _button(f"{knob.name} {choice}", str(choice), cell, press)
        y += step
    for place, knob in enumerate(plain):
        row, column = divmod(place, 2)
        cell = (x + column * width / 2, y + row * step, width / 2 - _GAP, step - _GAP)
        if surface.control(knob) == "button":
            controls += _button(knob.name, surface.title(knob), cell, _press(knob.name, _number(1)))
        else:
            controls += _button(
                knob.name, surface.title(knob), cell, ui.osc(address(f"{knob.name}/norm")),
                button_type=py2tosc.ButtonType.TOGGLE_PRESS, color=_LIT,
            )  # fmt: skip
    return controls
