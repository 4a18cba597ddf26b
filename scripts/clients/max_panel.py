"""The parts that the Max controller and the Live device share, each wired to the server."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from concat_server.engine.parameters import Parameter
from scripts.clients import surface
from scripts.clients.max_patcher import Patcher, Port, Rect
from scripts.clients.surface import address

_FLOAT, _INT, _ENUM = 0, 1, 2  # Live's parameter types.
_UNIT_STYLES = {"ms": 2, "dB": 4}
_CUSTOM_UNIT = 9
_PAD_STEPS = 1000
STORED_ONLY = 1  # A parameter that Live saves but does not offer for automation.
HIDDEN = 2  # One that it neither saves nor keeps in its undo history.
_BIPOLAR, _ABSOLUTE = 2, 4  # How a clip modulates it.

Maker = Callable[..., Port]  # Makes a control, given `live`'s keywords.


def keep_subscribed(patch: Patcher, heard: Port, subscribe: Port) -> tuple[Port, Port]:
    """Returns where a bang subscribes at once, and where 1 or 0 says if the server is there."""
    start = patch.new("trigger b b")
    beat = patch.chain(heard, "trigger b b 1")
    retry = patch.chain(beat, f"delay {surface.RETRY_MS}")
    patch.chain(retry, start, subscribe)
    patch.chain(start.at(1), retry)
    lost = patch.chain(beat.at(1), f"delay {surface.OFFLINE_MS}", "trigger 0")
    online = patch.chain(lost, "change")
    patch.chain(beat.at(2), online)
    return start, online


class Panel:
    """`bus` starts the names of its sends. Knobs hear `BUS.knobs`, and all else `BUS.heard`."""

    def __init__(self, patch: Patcher, bus: str) -> None:
        self.patch, self.bus = patch, bus

    def link(self, loaded: str, listen_port: int) -> tuple[Port, Port]:
        """Returns what `keep_subscribed` does."""
        patch = self.patch
        patch.column("To the server")
        ready = patch.chain(loaded, "deferlow", "trigger b 1")
        # Controls put out their stored values as they load, which must not reach the sound.
        gate = patch.chain(ready.at(1), "gate")
        patch.chain(f"receive {self.bus}.say", gate.at(1), f"udpsend {surface.HOST} {surface.PORT}")
        subscribe = patch.message(f"{address('subscribe')} {listen_port}")
        patch.chain(subscribe, f"send {self.bus}.say")
        patch.column("From the server")
        heard = patch.chain(f"udpreceive {listen_port}", "deferlow")
        patch.chain(heard, f"send {self.bus}.heard")
        start, online = keep_subscribed(patch, heard, subscribe)
        patch.chain(ready, start)
        return start, online

    def hear(self, path: str, on: str = "heard") -> Port:
        return self.patch.chain(f"receive {self.bus}.{on}", f"route {address(path)}")

    def say(self, source: Port, path: str) -> None:
        self.patch.chain(source, f"prepend {address(path)}", f"send {self.bus}.say")

    def label(self, text: str, rect: Rect, **more: Any) -> Port:
        return self.patch.box("live.comment", rect, text=text, **more)

    def live(
        self, maxclass: str, name: str, rect: Rect, value: dict[str, Any], *, invisible: int = 0,
        suffix: str = "", **more: Any,
    ) -> Port:  # fmt: skip
        """A control that is one of Live's parameters. `suffix` is not shown."""
        value = {"longname": name + suffix, "shortname": name, "invisible": invisible, **value}
        more = {"annotation_name": name, **more}
        saved = {"valueof": {f"parameter_{key}": value[key] for key in sorted(value)}}
        return self.patch.box(
            maxclass, rect, parameter_enable=1, saved_attribute_attributes=saved,
            varname=name + suffix, **more,
        )  # fmt: skip

    def followed(self, make: Maker, heard: Port, path: str) -> Port:
        """A control that plays `path`, and shows what is heard of it."""
        self.patch.chain(heard, "prepend set", box := make())
        self.say(box, path)
        return box

    def switch(self, name: str, rect: Rect, *, on: float = 0, **more: Any) -> Port:
        value = _enum(["off", "on"], on)
        return self.live("live.text", name, rect, value, **{"text": name, "texton": name, **more})

    def button(self, name: str, path: str, rect: Rect, **more: Any) -> Port:
        value = {"type": _ENUM, "enum": ["off", "on"], "mmax": 1}
        button = self.live("live.text", name, rect, value, **{"mode": 0, "text": name, **more})
        self.say(self.patch.chain(button, "trigger 1"), path)
        return button

    def knob(self, knob: Parameter, x: float, y: float, width: float) -> Port:
        """The control that suits it, in a cell 48 high; 68 if it has `auto`."""
        patch, name, kind = self.patch, surface.title(knob), surface.control(knob)
        patch.column(knob.name)
        hint: dict[str, Any] = {"annotation": surface.meaning(knob)}
        if kind == "button":
            return self.button(name, knob.name, (x + 4, y + 12, width - 8, 28), **hint)
        heard = self.hear(f"{knob.name}/norm" if kind == "menu" else knob.name, "knobs")
        if kind == "menu":
            heard = patch.chain(heard, f"expr int($f1 * {len(knob.choices) - 1} + 0.5)")
        elif surface.has_auto(knob):
            heard = patch.chain(heard, "route auto").at(1)
        if kind == "menu":
            value = _enum([str(choice) for choice in knob.choices], surface.resting(knob))
            make = partial(self.live, "live.menu", name, (x + 2, y + 20, width - 4, 15), value)
            self.label(name, (x, y, width, 18), textjustification=1)
        elif kind == "switch":
            rect = (x + 4, y + 12, width - 8, 28)
            make = partial(self.switch, name, rect, on=surface.resting(knob))
        else:
            make = partial(self.live, "live.dial", name, (x, y, width, 48), _dial(knob))
        box = self.followed(partial(make, **hint), heard, knob.name)
        if surface.has_auto(knob):
            self._auto(knob, box, heard, (x + width / 2 - 20, y + 52, 40, 16))
        return box

    def _auto(self, knob: Parameter, dial: Port, heard_number: Port, rect: Rect) -> None:
        patch = self.patch
        lamp = self.switch(f"{surface.title(knob)} auto", rect, on=1, text="auto", texton="auto")
        patch.chain(heard_number.at(0), patch.message("set 1"), lamp)
        dark = patch.chain(heard_number, patch.message("set 0"))
        patch.chain(dial, dark, lamp)
        clicked = patch.chain(lamp, "select 1 0")
        self.say(patch.chain(clicked, patch.message("auto")), knob.name)
        patch.chain(clicked.at(1), dial)

    def pad(self, dials: Mapping[str, Port], rect: Rect) -> None:
        """An XY pad for the map, which turns two of `dials` and follows them."""
        patch = self.patch
        patch.column("The map's pad")
        ranges = {
            "leftvalue": 0,
            "bottomvalue": 0,
            "rightvalue": _PAD_STEPS,
            "topvalue": _PAD_STEPS,
        }
        pad = patch.box("pictslider", rect, varname="Map pad", **ranges)
        point = patch.new(f"pak {_PAD_STEPS // 2} {_PAD_STEPS // 2}")
        for side, name in enumerate(surface.MAP_PAD):
            patch.chain(pad.at(side), f"/ {_PAD_STEPS}.", dials[name])
            # The server does not tell a client its own moves, so the dials show here too.
            steps = patch.chain(self.hear(name, "knobs"), f"expr int($f1 * {_PAD_STEPS} + 0.5)")
            patch.chain(dials[name], steps)
            patch.chain(steps, point.at(side))
        patch.chain(point, "prepend set", pad)

    def presets(self, x: float, y: float, width: float) -> Port:
        """A menu that the server fills, between two arrows. Returns the menu."""
        patch = self.patch
        menu = self._menu("Presets", "presets", "preset/index", (x + 24, y, width - 48, 22))
        patch.column("Step through them")
        self.button(
            "Previous", "preset/previous", (x, y, 22, 22), text="<", annotation="The preset before"
        )
        self.button(
            "Next",
            "preset/next",
            (x + width - 22, y, 22, 22),
            text=">",
            annotation="The preset after",
        )
        return menu

    def layers(self, x: float, y: float, width: float) -> Port:
        """A menu of what the knobs play, and a button, 46 high in all. Returns the menu."""
        menu = self._menu(
            "Layers", "layers", "focus/index", (x, y, width, 22), surface.WHOLE_PRESET
        )
        self.button(
            "As preset", "focus/auto", (x, y + 26, width, 20), annotation=surface.FOLLOW_HINT
        )
        return menu

    def _menu(self, name: str, listing: str, place: str, rect: Rect, first: str = "") -> Port:
        """The server fills it from `listing`, after any `first`, and says the `place` in it."""
        patch = self.patch
        patch.column(name)
        names = patch.chain(self.hear(listing), "trigger b l b")
        clear = patch.chain(names.at(2), patch.message("clear"))
        items = patch.chain(names.at(1), f"prepend {first}") if first else names.at(1)
        append = patch.chain(items, "zl.iter 1", "prepend append")
        # Refilling the menu loses its place, so the index is kept and shown again.
        index = patch.chain(self.hear(place), "int")
        patch.chain(names, index)
        show = patch.chain(index, "prepend set")
        menu = patch.box("umenu", rect, items=[], parameter_enable=0, varname=name)
        for source in (clear, append, show):
            patch.chain(source, menu)
        return menu

    def meters(self, x: float, y: float, width: float) -> None:
        """Three bars, 54 high in all."""
        self.patch.column("Meters")
        levels = (surface.METER_FLOOR_DB, 0)
        rows = (("In", "meter/input", levels), ("Out", "meter/output", levels),
                ("Preset", "status/progress", (0, 1)))  # fmt: skip
        for row, (name, path, ends) in enumerate(rows):
            self.label(name, (x, y + 18 * row, 42, 18))
            level = self.patch.chain(self.hear(path), "unpack f f")
            bar = self.patch.box(
                "multislider", (x + 44, y + 18 * row + 4, width - 44, 10), orientation=0,
                setminmax=[float(end) for end in ends], setstyle=1, ignoreclick=1,
                parameter_enable=0, varname=path,
            )  # fmt: skip
            self.patch.chain(level, bar)

    def status(self, online: Port, x: float, y: float, width: float) -> None:
        """Two rows of two readings, 36 high in all."""
        patch, half = self.patch, width / 2
        patch.column("State")
        state = self.label("offline", (x, y, half, 18), varname="status/state")
        patch.chain(self.hear("status/state"), "prepend set", state)
        patch.chain(online, "select 0", patch.message("set offline"), state)
        readings = (
            ("meter/load", "load", 100, "set load $1 %", x + half, y),
            ("status/latency_ms", "latency", 1, "set latency $1 ms", x, y + 18),
            ("status/dropouts", "dropouts", 1, "set dropouts $1", x + half, y + 18),
        )
        for path, name, scale, words, left, top in readings:
            patch.column(name.capitalize())
            whole = patch.chain(self.hear(path), f"expr int($f1 * {scale} + 0.5)")
            text = patch.chain(whole, patch.message(words))
            patch.chain(text, self.label(name, (left, top, half, 18), varname=path))

    def errors(self, rect: Rect) -> None:
        patch = self.patch
        patch.column("The last error, until the next preset")
        told = patch.chain(self.hear("error"), "prepend set")
        cleared = patch.chain(self.hear("preset"), "trigger b", patch.message("set"))
        line = self.label("", rect, varname="error")
        patch.chain(told, line)
        patch.chain(cleared, line)


def whole_number(high: int) -> dict[str, Any]:
    return {"type": _INT, "mmin": 0, "mmax": high, "unitstyle": 0, **_initial(0)}


def _initial(value: float) -> dict[str, Any]:
    return {"initial": [value], "initial_enable": 1}


def _enum(names: list[str], chosen: float) -> dict[str, Any]:
    return {"type": _ENUM, "enum": names, "mmax": len(names) - 1, **_initial(int(chosen))}


def _dial(knob: Parameter) -> dict[str, Any]:
    is_whole = knob.kind == "integer"
    # Live's whole numbers stop at 255. A larger one is a float that is shown without its fraction.
    kind = _INT if is_whole and knob.low >= 0 and knob.high <= 255 else _FLOAT
    value: dict[str, Any] = {"type": kind, "mmin": float(knob.low), "mmax": float(knob.high)}
    value |= _initial(surface.resting(knob))
    value["modmode"] = _ABSOLUTE if kind == _INT else _BIPOLAR
    value["unitstyle"] = _UNIT_STYLES.get(knob.unit, 0 if is_whole else 1)
    if knob.unit and knob.unit not in _UNIT_STYLES:
        value |= {"unitstyle": _CUSTOM_UNIT, "units": f"%0.1f {surface.unit(knob)}"}
    if knob.curve == "log":
        # Live has only powers. This one puts the log curve's midpoint at twelve o'clock.
        middle = (math.sqrt(knob.low * knob.high) - knob.low) / (knob.high - knob.low)
        value["exponent"] = round(math.log(middle, 0.5), 3)
    elif knob.exponent != 1:
        value["exponent"] = float(knob.exponent)
    return value
