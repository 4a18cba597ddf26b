"""For Pure Data vanilla: [concat], its help patch, and a controller that is built on it."""

from concat_server.control.osc.methods import ROOT
from concat_server.engine.parameters import Parameter
from scripts.clients import surface
from scripts.clients.pd_canvas import Canvas, Port, symbol

_LINK = f"concat {surface.HOST} {surface.PORT} {surface.PD_PORT}"
_COLOURS = "#e4e4e4 #000000 #000000"
_ROW, _COLUMN_WIDTH, _TOP, _PAD_CELLS = 24, 440, 150, 11
_EXAMPLES = (
    ("fit 0.9", "sets, in real units"),
    ("grain_length/norm 0.5", "sets along the travel"),
    ("grain_length/glide 2000 500", "glides there in 500 ms"),
    ("fit", "asks"),
    ("mute * 0", "1 mutes what matches"),
    ("preset 0", "by number or by name"),
    ("preset/next", "steps"),
    ("note 60 100", "plays a note"),
    ("note 60 0", "releases it"),
)


def abstraction() -> Canvas:
    patch = Canvas(1180, 520)
    patch.column("Messages gain /concat/")
    said = patch.chain("inlet", "list", "trigger list list")
    name = patch.chain(said.at(1), "list split 1", patch.message(f"set {ROOT[1:]} $1"))
    values = patch.chain(said, "list split 1")
    packet = patch.chain(values.at(1), "oscformat")
    patch.chain(name, packet)
    socket = patch.chain(packet, "list prepend send", "list trim", "netsend -u -b")

    patch.column("Feedback loses it")
    heard = patch.chain(socket.at(1), "oscparse", "list trim", f"route {ROOT[1:]}")
    patch.chain(heard, "outlet")

    patch.column("Subscribes until it is heard")
    start = patch.chain("loadbang", "trigger bang bang bang bang")
    beat = patch.chain(heard, "trigger bang bang bang")
    retry = patch.chain(beat, f"delay {surface.RETRY_MS}")
    patch.chain(retry, start)
    patch.chain(start.at(3), retry)
    lost = patch.chain(beat.at(1), f"delay {surface.OFFLINE_MS}", patch.message("0"))
    there = patch.chain(beat.at(2), patch.message("1"))
    online = patch.chain(lost, "change")
    patch.chain(there, online, "outlet")

    patch.column("HOST PORT LISTEN_PORT")
    # Pd closes a socket whose packets are refused, so each try opens it afresh.
    patch.chain(start.at(2), patch.message("disconnect"), socket)
    given = patch.chain(start.at(1), "trigger bang bang bang")
    # An argument that is left out reads as 0.
    host = patch.chain(given, "list append $1", "route float symbol")
    ports = [patch.chain(given.at(n), f"float ${n + 1}", "moses 1") for n in (1, 2)]
    fallback = patch.chain(host, "bang", f"symbol {surface.HOST}")
    where = patch.chain(fallback, f"pack symbol {surface.PORT} {surface.PD_PORT}")
    patch.chain(host.at(1), where)
    for inlet, port in enumerate(ports, 1):
        patch.chain(port.at(1), where.at(inlet))
    patch.chain(where, patch.message("connect $1 $2 $3"), socket)
    listen_port = patch.chain(start, f"float {surface.PD_PORT}")
    patch.chain(ports[1].at(1), listen_port.at(1))
    patch.chain(listen_port, "list prepend subscribe", said)
    return patch


def help_patch(knobs: list[Parameter]) -> Canvas:
    patch = Canvas(900, max(520, 60 + 18 * len(knobs)))
    words = "[concat] plays concat-server. Messages are its OSC addresses without /concat/."
    patch.box("text", words, (20, 14), 64)
    y = 80 + 28 * len(_EXAMPLES)
    server = patch.new(_LINK, (20, y))
    patch.box("text", "host, its port, port to listen on", (240, y))
    for row, (words, meaning) in enumerate(_EXAMPLES):
        patch.chain(patch.message(words, (40, 64 + 28 * row)), server)
        patch.box("text", meaning, (270, 64 + 28 * row))
    lamp = f"tgl 19 0 empty empty {symbol('the server is heard')} 24 10 0 12 {_COLOURS} 0 1"
    patch.chain(server.at(1), patch.new(lamp, (200, y + 34)))
    patch.box("text", "In feedback, an address's slashes become spaces.", (200, y + 70), 36)
    level = patch.chain(
        server, patch.new("route meter", (20, y + 70)), patch.new("route output", (20, y + 100))
    )
    patch.chain(level, patch.box("listbox", "20 0 0 0 - - - 0", (20, y + 130)))
    for row, knob in enumerate(knobs):
        travel = "a press" if surface.control(knob) == "button" else knob.travel
        patch.box("text", f"{knob.name}: {travel.replace(',', '')}", (560, 14 + 18 * row))
    return patch


def controller(knobs: list[Parameter]) -> Canvas:
    play, corpus_map, *others = surface.sections(knobs).items()
    face, wiring = Canvas(3 * _COLUMN_WIDTH + 30, 0), Canvas(1480, 800)
    said = face.new("r $0-say", (20, 12))
    server = face.chain(said, face.new(_LINK, (20, 40)))
    face.chain(server, face.new("s $0-heard", (20, 68)))
    lamp = f"tgl 19 0 concat-online empty online 24 10 0 12 {_COLOURS} 0 1"
    face.chain(server.at(1), face.new(lamp, (199, 68)))
    panel = _Panel(face, wiring)
    panel.presets(300, 14)
    panel.status(620, 14)
    panel.layers(20 + 2 * _COLUMN_WIDTH, 14)
    panel.text("error", 20, 118, 2 * _COLUMN_WIDTH - 20, panel.hear("error", "Errors"))
    for column, members in enumerate(([play], [corpus_map], others)):
        x, y = 20 + column * _COLUMN_WIDTH, _TOP
        for heading, section in members:
            face.new(f"cnv 15 420 20 empty empty {heading} 6 10 0 13 #303030 #ffffff 0", (x, y))
            for knob in section:
                panel.knob(knob, x, y := y + _ROW)
            y += _ROW + 8
        face.height = max(face.height, y + 10)
    # Beside the switches, which come last and leave their rows empty.
    y = _TOP + _ROW * (1 + sum(surface.control(knob) == "dial" for knob in play[1])) + 20
    panel.meters(250, y)
    face.height = max(face.height, y + 140)
    panel.pad(20 + _COLUMN_WIDTH + 120, _TOP + _ROW * (len(corpus_map[1]) + 2))
    face.hold(wiring, "wiring", 110, 12)
    return face


def _bent(knob: Parameter, exponent: float) -> tuple[str, ...]:
    """Objects that raise a share of the range to a power. The range starts at 0."""
    return f"/ {knob.high:g}", f"pow {exponent:g}", f"* {knob.high:g}"


class _Panel:
    """A control called NAME receives at `concat-NAME` and sends to `concat-NAME-moved`."""

    def __init__(self, face: Canvas, wiring: Canvas) -> None:
        self._face, self._wiring = face, wiring

    def hear(self, path: str, heading: str = "") -> Port:
        self._wiring.column(heading or path)
        return self._wiring.chain("r $0-heard", *(f"route {part}" for part in path.split("/")))

    def knob(self, knob: Parameter, x: int, y: int) -> None:
        wiring, name, kind = self._wiring, knob.name, surface.control(knob)
        self._face.box("text", surface.title(knob), (x, y))
        names, at = f"concat-{name}-moved concat-{name} empty 0 0 0 12 {_COLOURS}", (x + 120, y)
        if kind == "button":
            wiring.column(name)
            self._button(name, f"{name} 1", at)
            return
        # The address /concat/fit/norm is parsed as fit with the word norm before its value.
        norm = wiring.chain(self.hear(name), "route norm")
        heard, moved = norm.at(1), wiring.new(f"r concat-{name}-moved")
        if knob.exponent != 1:  # Pd's sliders have no such curve.
            moved = wiring.chain(moved, *_bent(knob, knob.exponent))
        wiring.chain(moved, f"list prepend {name}", "s $0-say")
        if kind == "switch":
            self._face.new(f"tgl 19 0 {names} 0 1", at)
        elif kind == "menu":
            self._face.new(f"hradio 19 1 0 {len(knob.choices)} {names} 0", at)
            heard = wiring.chain(norm, f"expr int($f1 * {len(knob.choices) - 1} + 0.5)")
            shown = self.text(name, x + 280, y, 100, norm.at(1))
            chosen = wiring.chain(moved, f"select {' '.join(map(str, range(len(knob.choices))))}")
            for outlet, choice in enumerate(knob.choices):
                wiring.chain(chosen.at(outlet), wiring.message(f"list {choice}"), shown)
        else:
            is_log = int(knob.curve == "log")
            self._face.new(f"hsl 150 19 {knob.low:g} {knob.high:g} {is_log} 0 {names} 0 1", at)
            shown = self.text(name, x + 280, y, 100, heard, surface.number_format(knob))
            wiring.chain(moved, shown)
            heard = wiring.chain(heard, "route float")
            if knob.exponent != 1:
                heard = wiring.chain(heard, *_bent(knob, 1 / knob.exponent))
            if surface.has_auto(knob):
                # A client is not told its own moves, so it asks.
                self._button(f"{name}-auto", f"list {name} auto, list {name}", (x + 384, y), "A")
        wiring.chain(heard, wiring.message("set $1"), f"s concat-{name}")

    def pad(self, x: int, y: int) -> None:
        """Vanilla has no XY pad, so this is a grid of radio rows that turns the map's sliders."""
        wiring, (across, up), last = self._wiring, surface.MAP_PAD, _PAD_CELLS - 1
        self._face.box("text", "Map x and y", (x - 120, y))
        wiring.column("The map's pad")
        places = []
        for name in surface.MAP_PAD:
            heard = wiring.chain("r $0-heard", f"route {name}", "route float")
            places.append(wiring.chain(heard, f"expr int($f1 * {last} + 0.5)"))
            wiring.chain(f"r concat-{name}-moved", places[-1])
        column, row = (
            wiring.chain(places[0], "trigger bang float"),
            wiring.chain(places[1], "float"),
        )
        wiring.chain(column, row)
        shown = wiring.chain(row, "trigger bang float")
        point = wiring.chain(shown, f"float {last // 2}")
        wiring.chain(column.at(1), point.at(1))
        wiring.chain(point, wiring.message("set $1"), "s $0-pad-column")
        wiring.chain(shown.at(1), "s $0-pad-row")
        for number in range(_PAD_CELLS):
            wiring.column(f"Row {number} of the pad")
            names = f"concat-pad-{number}-moved concat-pad-{number} empty"
            top = y + (last - number) * 17
            self._face.new(
                f"hradio 17 1 0 {_PAD_CELLS} {names} 0 0 0 12 #e4e4e4 #e4e4e4 #000000 0", (x, top)
            )
            clicked = wiring.chain(f"r concat-pad-{number}-moved", "trigger bang float")
            wiring.chain(clicked.at(1), f"/ {last}", f"s concat-{across}")
            wiring.chain(clicked, wiring.message(f"{number / last:g}"), f"s concat-{up}")
            # A row always marks one cell, so all but one row mark it in their own colour.
            is_mine = wiring.chain("r $0-pad-row", f"select {number}")
            own = wiring.chain("r $0-pad-column", f"s concat-pad-{number}")
            for outlet, mark in enumerate(("#000000", "#e4e4e4")):
                wiring.chain(
                    is_mine.at(outlet), wiring.message(f"color #e4e4e4 {mark} #000000"), own
                )

    def presets(self, x: int, y: int) -> None:
        wiring = self._wiring
        heard = wiring.chain(self.hear("preset", "Presets"), "route index")
        wiring.chain(heard, wiring.message("set $1"), "s concat-preset")
        self.text("preset", x + 56, y, 240, heard.at(1))
        wiring.chain("r concat-preset-moved", "list prepend preset/index", "s $0-say")
        count = wiring.chain(self.hear("presets"), "list length", "min 16")
        wiring.chain(count, wiring.message("number $1"), "s concat-preset")
        names = "concat-preset-moved concat-preset empty"
        self._face.new(f"hradio 19 1 0 8 {names} 0 0 0 12 {_COLOURS} 0", (x, y + 28))
        self._button("previous", "preset/previous", (x, y), "<")
        self._button("next", "preset/next", (x + 26, y), ">")
        progress = self._wiring.chain(self.hear("status/progress"), "* 100")
        self.text("progress", x, y + 56, 296, progress, "loaded %.0f%%")

    def layers(self, x: int, y: int) -> None:
        wiring = self._wiring
        self._face.box("text", "The knobs play all layers or one", (x, y))
        heard = wiring.chain(self.hear("focus", "Layers"), "route index")
        wiring.chain(heard, wiring.message("set $1"), "s concat-focus")
        self.text("focus", x + 190, y + 28, 200, heard.at(1))
        wiring.chain("r concat-focus-moved", "list prepend focus/index", "s $0-say")
        count = wiring.chain(self.hear("layers"), "list length", "+ 1")
        wiring.chain(count, wiring.message("number $1"), "s concat-focus")
        names = "concat-focus-moved concat-focus empty"
        self._face.new(f"hradio 19 1 0 2 {names} 0 0 0 12 {_COLOURS} 0", (x, y + 28))
        self._button("follow", "focus/auto", (x, y + 56))
        self._face.box("text", "That layer follows the preset again", (x + 26, y + 56))

    def status(self, x: int, y: int) -> None:
        self.text("state", x, y, 260, self.hear("status/state"))
        load = self._wiring.chain(self.hear("meter/load"), "* 100")
        self.text("load", x, y + _ROW, 260, load, "load %.0f%%")
        for row, (field, form) in enumerate(
            (("latency_ms", "latency %.0f ms"), ("dropouts", "dropouts %.0f")), 2
        ):
            self.text(field, x, y + row * _ROW, 260, self.hear(f"status/{field}"), form)

    def meters(self, x: int, y: int) -> None:
        for column, name in enumerate(("input", "output")):
            self._wiring.chain(self.hear(f"meter/{name}"), f"s concat-meter-{name}")
            meter = f"vu 15 120 concat-meter-{name} {name} -1 -10 0 12 #404040 #000000 1 0"
            self._face.new(meter, (x + 90 * column, y))

    def text(self, name: str, x: int, y: int, width: int, source: Port, form: str = "%g") -> Port:
        """A line that shows a word, or a number in `form`. Returns where it takes either."""
        wiring, receiver = self._wiring, f"concat-{name}-text"
        field = f"cnv 15 {width} 19 empty {receiver} empty 4 10 0 12 #f4f4f4 #000000 0"
        self._face.new(field, (x, y))
        value = wiring.chain(source, "list")
        kind = wiring.chain(value, "route float symbol")
        number = wiring.chain(kind, f"makefilename {symbol(form)}")
        label = wiring.chain(number, wiring.message("label $1"))
        wiring.chain(kind.at(1), label, f"s {receiver}")
        return value

    def _button(self, name: str, words: str, at: tuple[int, int], label: str = "empty") -> None:
        names = f"concat-{name}-moved concat-{name} {label}"
        self._face.new(f"bng 19 250 50 0 {names} 6 10 0 12 {_COLOURS}", at)
        self._wiring.chain(f"r concat-{name}-moved", self._wiring.message(words), "s $0-say")
