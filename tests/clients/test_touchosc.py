"""The shipped layout, its bindings played as the manual describes and its scripts in Lua 5.1."""

import zlib
from contextlib import closing
from itertools import combinations
from xml.etree import ElementTree

import py2tosc
import pytest
from lupa.lua51 import LuaRuntime

from scripts.clients import surface
from scripts.clients.files import ROOT
from tests.clients.stand_in import PRESETS, Link, nudge, of_kind, reaches, reset, settle
from tests.support.waiting import until

FILE = ROOT / "touchosc" / "concat.tosc"
# As in TouchOSC, a script sees controls whose values call back when they are set.
PRELUDE = """
function Color(r, g, b, a) return r end
function wrap(control, name)
  local values = setmetatable({}, {
    __index = function(_, key) return control.get(name, key) end,
    __newindex = function(_, key, value) control.set(name, key, value) end})
  local function find(_, wanted) return control.has(wanted) and wrap(control, wanted) or nil end
  return setmetatable({values = values, findByName = find, parent = {findByName = find}}, {
    __newindex = function(_, key, value) control.set(name, key, value) end})
end
"""


class Tablet:
    def __init__(self, link):
        self.link, self.now_ms = link, 0
        self.controls = {control.name: control for control in py2tosc.load(FILE).root.walk()}
        self.state = {n: {v.key: v.default for v in c.values} for n, c in self.controls.items()}
        self.scripts = {n: self._lua(n) for n, c in self.controls.items() if c.has("script")}

    def _lua(self, name):
        lua = LuaRuntime()
        lua.execute(PRELUDE)
        scope = lua.globals()
        scope.self = scope.wrap(self, name)
        scope.getMillis, scope.sendOSC = lambda: self.now_ms, self.link.send
        lua.execute(self.controls[name].script)
        return lua

    def has(self, name):
        return name in self.controls

    def get(self, name, key):
        return self.state[name].get(key)

    def set(self, name, key, value, *, heard=None):
        assert key in self.state[name] or self.controls[name].has(key), (name, key)
        before, self.state[name][key] = self.get(name, key), value
        if value == before or key not in ("x", "y", "touch"):
            return
        if name in self.scripts:
            self.scripts[name].globals().onValueChanged(key)
        for message in self.controls[name].messages:
            (trigger,) = message.triggers
            if trigger.var != key or (trigger.condition == "RISE" and value < before):
                continue
            if isinstance(message, py2tosc.LocalMessage):
                (target,) = (n for n, c in self.controls.items() if c.id == message.dst_id)
                self.set(target, message.dst_var, self.get(name, message.value))
            elif message.send and (message is not heard or message.feedback):
                args = [self._argument(name, partial) for partial in message.arguments]
                self.link.send("".join(partial.value for partial in message.path), *args)

    def _argument(self, name, partial):
        value = partial.value if partial.type == "CONSTANT" else self.get(name, partial.value)
        return {"FLOAT": float, "STRING": str}[partial.conversion](value)

    def press(self, name):
        self.set(name, "x", 1.0)
        self.set(name, "x", 0.0)

    def text(self, name):
        return self.get(name, "text")

    def is_lit(self, name):
        return self.get(name, "color") == 1

    def run(self):
        lua = self.scripts["concat"]
        lua.globals().update()
        for address, *args in self.link.arrivals():
            arguments = [{"value": arg} for arg in args]
            lua.globals().onReceiveOSC(lua.table_from([address, arguments], recursive=True))
            for name, control in self.controls.items():
                for message in control.messages:
                    takes = getattr(message, "receive", False)
                    if takes and address == "".join(partial.value for partial in message.path):
                        self.set(name, message.arguments[0].value, args[0], heard=message)

    def until(self, condition, what):
        until(lambda: self.run() or condition(), what)


@pytest.fixture
def tablet(daemon):
    reset(daemon)
    with closing(Link(daemon.port, daemon.reply_port)) as link:
        tablet = Tablet(link)
        tablet.until(lambda: tablet.text("status/state") == "running", "the state")
        assert link.sent == [("/concat/subscribe",)]  # Opening moves nothing.
        yield tablet


def test_the_file_is_sound():
    root = ElementTree.fromstring(zlib.decompress(FILE.read_bytes()))
    assert (root.tag, root[0].tag, root[0].get("type")) == ("lexml", "node", "GROUP")
    ids = [node.get("ID") for node in root.iter("node")]
    assert len(set(ids)) == len(ids)
    assert py2tosc.load(FILE).validate() == []


def test_controls_are_inside_their_pages_apart_and_big_enough_for_a_finger():
    for parent in py2tosc.load(FILE).root.walk():
        for x, y, w, h in (child.frame for child in parent.children):
            assert min(x, y) >= 0 and x + w <= parent.frame.w and y + h <= parent.frame.h
        touched = [child.frame for child in parent.children if child.interactive]
        assert all(min(frame.w, frame.h) >= 44 for frame in touched), parent.name
        for (x, y, w, h), (a, b, c, d) in combinations(touched, 2):
            assert x + w <= a or a + c <= x or y + h <= b or b + d <= y


def test_every_control_plays_and_follows(daemon, tablet):
    for knob in of_kind("dial", "switch"):
        position = 1.0 if knob.kind == "switch" else 0.3
        tablet.set(knob.name, "x", position)
        reaches(daemon, knob.name, knob.from_norm(position))
        count = len(tablet.link.sent)
        nudge(daemon, f"{knob.name}/norm", 0.0)
        tablet.until(lambda: tablet.get(knob.name, "x") == 0, knob.name)  # noqa: B023
        assert len(tablet.link.sent) == count  # Feedback is not sent back.
        nudge(daemon, knob.name, "auto" if knob.default is None else knob.default)
    for knob in of_kind("menu"):
        for choice in (
            next((c for c in knob.choices if c != knob.default), knob.default),
            knob.default,
        ):
            tablet.press(f"{knob.name} {choice}")
            lit = [other == choice for other in knob.choices]
            names = [f"{knob.name} {other}" for other in knob.choices]
            tablet.until(lambda: list(map(tablet.is_lit, names)) == lit, names)  # noqa: B023
            reaches(daemon, knob.name, choice)
    for knob in of_kind("button"):
        tablet.press(knob.name)
        assert tablet.link.sent[-1] == (f"/concat/{knob.name}", 1.0)
    settle(daemon)
    tablet.run()
    assert tablet.text("error") == ""


def test_the_pad_and_its_faders_move_each_other(daemon, tablet):
    for key, value in (("touch", True), ("x", 1.0), ("y", 0.25), ("touch", False)):
        tablet.set("pad", key, value)
    reaches(daemon, "grain_length", 4000)
    reaches(daemon, "fit", 0.25)
    tablet.until(lambda: tablet.text("grain_length value") == "4000 ms", "the readout")
    tablet.set("fit", "x", 0.5)
    assert (tablet.get("grain_length", "x"), tablet.get("pad", "y")) == (1.0, 0.5)


def test_presets_meters_and_auto(daemon, tablet):
    assert [tablet.text(f"preset {slot} caption") for slot in (1, 2, 3, 4)] == [*PRESETS, ""]
    assert [tablet.get(f"preset {slot}", "visible") for slot in (3, 4)] == [True, False]
    for button, slot in (("preset 2", 2), ("next", 3), ("preset 1", 1), ("previous", 3)):
        tablet.press(button)
        tablet.until(lambda: tablet.is_lit(f"preset {slot}"), button)  # noqa: B023
        assert tablet.text("preset") == PRESETS[slot - 1]
    tablet.until(lambda: 0.3 < tablet.get("meter/input", "x") < 1, "the meter")
    tablet.set("stay", "x", 0.5)
    tablet.until(lambda: tablet.text("stay value") == "0.50", "the readout")
    tablet.press("stay auto")
    tablet.until(lambda: tablet.text("stay value") == "auto", "auto")


def test_a_server_that_forgets_is_subscribed_to_again(daemon, tablet):
    tablet.link.send("/concat/unsubscribe")
    daemon.ask("fit")
    list(tablet.link.arrivals())
    tablet.now_ms += surface.OFFLINE_MS
    tablet.scripts["concat"].globals().update()
    assert tablet.text("status/state") == "offline"
    tablet.until(lambda: tablet.text("status/state") == "running", "the state")


def test_the_map_has_a_pad(daemon, tablet):
    for key, value in (("touch", True), ("x", 0.75), ("y", 0.25), ("touch", False)):
        tablet.set("map pad", key, value)
    reaches(daemon, "map_x", 0.75)
    reaches(daemon, "map_y", 0.25)
    nudge(daemon, "map_y", 1.0)
    tablet.until(lambda: tablet.get("map pad", "y") == 1, "the pad to follow")


def test_a_layer_is_chosen_on_its_page(daemon, tablet):
    tablet.until(lambda: tablet.text("layer 1 caption") == "main", "its name")
    tablet.press("layer 1")
    tablet.until(lambda: tablet.text("focus") == "Layer main", "the focus")
    tablet.set("fit", "x", 0.25)
    reaches(daemon, "layer/main/fit", 0.25)
    tablet.press("follow")
    reaches(daemon, "layer/main/fit", "auto")
    tablet.press("layer 0")
