"""Max's patcher JSON: boxes, cords, and a cursor that lays the wiring out in columns."""

import json
from itertools import pairwise
from typing import Any, NamedTuple

Rect = tuple[float, float, float, float]
_COLUMN_WIDTH, _COLUMNS, _GAP = 250, 6, 12
# Inlets, and the type of each outlet.
_PORTS: dict[str, tuple[int, list[str]]] = {
    "==": (2, ["int"]),
    "/": (2, ["float"]),
    "change": (1, ["", "int", "int"]),
    "comment": (1, []),
    "concat.server": (1, ["", "int"]),
    "deferlow": (1, [""]),
    "delay": (2, ["bang"]),
    "expr": (1, [""]),
    "float": (2, ["float"]),
    "flonum": (1, ["", "bang"]),
    "gate": (2, [""]),
    "inlet": (0, [""]),
    "int": (2, ["int"]),
    "live.comment": (1, []),
    "live.dial": (1, ["", "float"]),
    "live.menu": (1, ["", "", "float"]),
    "live.numbox": (1, ["", "float"]),
    "live.text": (1, ["", ""]),
    "live.thisdevice": (1, ["bang", "int", "int"]),
    "loadbang": (1, ["bang"]),
    "message": (2, [""]),
    "multislider": (1, ["", ""]),
    "outlet": (1, []),
    "patcherargs": (1, ["", ""]),
    "pictslider": (2, ["int", "int"]),
    "plugin~": (2, ["signal", "signal"]),
    "plugout~": (2, ["signal", "signal"]),
    "prepend": (1, [""]),
    "receive": (0, [""]),
    "regexp": (1, ["", "", "", "", ""]),
    "send": (1, []),
    "sprintf": (1, [""]),
    "toggle": (1, ["int"]),
    "udpreceive": (1, [""]),
    "udpsend": (1, []),
    "umenu": (1, ["int", "", ""]),
    "zl.iter": (2, ["", ""]),
    "zl.join": (2, ["", ""]),
    "zl.slice": (2, ["", ""]),
}


class Port(NamedTuple):
    """A box, with one of its inlets or outlets: the leftmost unless `at` picks another."""

    box: str
    number: int = 0

    def at(self, number: int) -> "Port":
        return Port(self.box, number)


def _ports(name: str, args: list[str]) -> tuple[int, list[str]]:
    if name in ("route", "select"):
        return len(args) + 1, ["bang" if name == "select" else ""] * len(args) + [""]
    if name == "pak":
        return len(args), [""]
    if name in ("trigger", "unpack"):
        return 1, [{"b": "bang", "i": "int", "f": "float"}.get(arg, "") for arg in args]
    return _PORTS[name]


class Patcher:
    def __init__(self, **attributes: Any) -> None:
        self.attributes = attributes
        self.boxes: list[dict[str, Any]] = []
        self._cords: list[tuple[Port, Port]] = []
        self._columns, self._x, self._y, self._top, self._bottom = 0, 20.0, 20.0, 20.0, 0.0

    def column(self, heading: str) -> None:
        """Boxes from here on stack under `heading`, in the patching view."""
        if self._columns and not self._columns % _COLUMNS:
            self._top = self._bottom + 3 * _GAP
        self._x, self._y = 20 + self._columns % _COLUMNS * _COLUMN_WIDTH, self._top
        self._columns += 1
        self.box("comment", text=heading, fontface=1)

    def box(
        self, maxclass: str, shown: Rect | None = None, place: Rect | None = None, **more: Any
    ) -> Port:
        """`shown` is its rectangle in the presentation, and `place` overrides the cursor."""
        name, *args = more["text"].split() if maxclass == "newobj" else [maxclass]
        inlets, outlets = _ports(name, args)
        if place is None:
            width, height = shown[2:] if shown else (7 * len(more.get("text", "")) + 24, 22)
            place = (self._x, self._y, min(width, _COLUMN_WIDTH - _GAP), height)
            self._y += height + _GAP
            self._bottom = max(self._bottom, self._y)
        box = {"id": f"obj-{len(self.boxes) + 1}", "maxclass": maxclass, **more}
        box |= {"numinlets": inlets, "numoutlets": len(outlets), "patching_rect": _floats(place)}
        if outlets:
            box["outlettype"] = outlets
        if shown:
            box |= {"presentation": 1, "presentation_rect": _floats(shown)}
        self.boxes.append(box)
        return Port(box["id"])

    def new(self, text: str, place: Rect | None = None) -> Port:
        return self.box("newobj", place=place, text=text)

    def message(self, text: str, place: Rect | None = None) -> Port:
        return self.box("message", place=place, text=text)

    def chain(self, *steps: Port | str) -> Port:
        """Joins each to the next, and returns the last. Text makes a new object."""
        ports = [self.new(step) if isinstance(step, str) else step for step in steps]
        # A port in the middle names an inlet; the chain goes on from that box's first outlet.
        self._cords += [(a.at(0) if n else a, b) for n, (a, b) in enumerate(pairwise(ports))]
        return ports[-1].at(0)

    def size(self) -> tuple[float, float]:
        """Of what opens: the presentation if there is one."""
        rects = [box["presentation_rect"] for box in self.boxes if "presentation" in box]
        rects = rects or [box["patching_rect"] for box in self.boxes]
        return max(x + w for x, _, w, _ in rects) + 8, max(y + h for _, y, _, h in rects) + 8

    def document(self) -> dict[str, Any]:
        width, height = self.size()
        version = {"major": 8, "minor": 1, "revision": 0, "architecture": "x64", "modernui": 1}
        patcher = {
            "fileversion": 1,
            "appversion": version,
            "classnamespace": "box",
            "rect": [60.0, 90.0, width + 12, height + 12],
            "openinpresentation": int(any("presentation" in box for box in self.boxes)),
            "gridsize": [8.0, 8.0],
            **self.attributes,
            "boxes": [{"box": box} for box in self.boxes],
            "lines": [{"patchline": {"source": a, "destination": b}} for a, b in self._cords],
        }
        return {"patcher": patcher}

    def text(self) -> str:
        """A box or a cord to a line, so that a change to the table makes a readable diff."""
        fields = []
        for key, value in self.document()["patcher"].items():
            text = json.dumps(value)
            if key in ("boxes", "lines"):
                text = "[\n" + ",\n".join(f"\t\t{json.dumps(item)}" for item in value) + "\n\t]"
            fields.append(f'\t"{key}": {text}')
        return '{"patcher": {\n' + ",\n".join(fields) + "\n}}\n"


def _floats(rect: Rect) -> list[float]:
    return [float(edge) for edge in rect]
