"""Runs a Max patcher's messages, as the objects' reference pages describe them.

It is no proof that Max agrees. It does show that the cords make the logic that was meant.
A message is a list of atoms. An object or a message that it does not know fails the test.
"""

import re
from collections import defaultdict

from tests.support.waiting import until

BANG = ["bang"]


def atoms(text):
    def atom(word):
        if re.fullmatch(r"-?\d+(\.\d*)?", word):
            return float(word) if "." in word else int(word)
        return word

    return [atom(word) for word in text.split()]


class Box:
    def __init__(self, saved):
        self.saved, self.cords = saved, defaultdict(list)
        is_object = saved["maxclass"] == "newobj"
        self.kind, *self.args = atoms(saved["text"]) if is_object else [saved["maxclass"]]
        self.parameter = saved.get("saved_attribute_attributes", {}).get("valueof", {})
        self.value = self.parameter.get("parameter_initial", [0])[0]
        if self.kind in ("int", "gate") and self.args:
            self.value = self.args[-1]
        self.hidden = saved.get("hidden", 0)
        self.held = [] if is_object else atoms(saved.get("text", ""))

    def out(self, outlet, message):
        """Max serves the rightmost destination first."""
        for box, inlet in sorted(self.cords[outlet], key=lambda c: -c[0].saved["patching_rect"][0]):
            box.take(inlet, message)


class Max:
    def __init__(self, document, link, *, args=(), stored=None):
        self.link, self.now_ms, self.outlets, self.ports = link, 0, defaultdict(list), {}
        self._args, self._timers, self._deferred = list(args), {}, []
        self.undos = []  # Live's history gains one for each change of a parameter that it stores.
        patcher = document["patcher"]
        by_id = {entry["box"]["id"]: Box(entry["box"]) for entry in patcher["boxes"]}
        self._boxes = list(by_id.values())
        for box in self._boxes:
            box.take = lambda inlet, message, box=box: self._take(box, inlet, message)
        for line in patcher["lines"]:
            (a, outlet), (b, inlet) = line["patchline"]["source"], line["patchline"]["destination"]
            by_id[a].cords[outlet].append((by_id[b], inlet))
        for name, value in (stored or {}).items():
            self[name].value = value
        for box in self._boxes:
            if box.parameter:
                box.out(0, [box.value])
        for box in self._all("loadbang", "live.thisdevice", "patcherargs"):
            given = self._args + box.args[len(self._args) :]
            box.out(0, given if box.kind == "patcherargs" else BANG)
        self.run()

    def __getitem__(self, name):
        (box,) = (box for box in self._boxes if box.saved.get("varname") == name)
        return box

    def shown(self, name):
        """The one of that name, or its twin, that is on show."""
        names = (name, f"{name} now")
        (box,) = (b for b in self._boxes if b.saved.get("varname") in names and not b.hidden)
        return box

    def move(self, name, value=1):
        """As a hand would."""
        self.shown(name).take(0, [value])
        self.run()

    def say(self, *message):
        self._all("inlet")[0].out(0, list(message))

    def run(self, elapse_ms=0):
        self.now_ms += elapse_ms
        for box, due in list(self._timers.items()):
            if due <= self.now_ms:
                del self._timers[box]
                box.out(0, BANG)
        for message in self.link.arrivals():
            self._all("udpreceive")[0].out(0, message)
        while self._deferred:
            box, message = self._deferred.pop(0)
            box.out(0, message)

    def until(self, condition, what):
        until(lambda: self.run() or condition(), what)

    def _all(self, *kinds):
        return [box for box in self._boxes if box.kind in kinds]

    def _take(self, box, inlet, message):
        head, rest, args = message[0], message[1:], box.args
        match box.kind, inlet:
            case "route", 0:
                found = head in args
                box.out(
                    args.index(head) if found else len(args), (rest or BANG) if found else message
                )
            case "select", 0:
                found = head in args
                box.out(args.index(head) if found else len(args), BANG if found else message)
            case "trigger", 0:
                for outlet, form in reversed(list(enumerate(args))):
                    box.out(outlet, {"b": BANG, "l": message, "i": [head]}.get(form, [form]))
            case "unpack", 0:
                for outlet, atom in reversed(list(enumerate(message[: len(args)]))):
                    box.out(outlet, [atom])
            case "prepend", 0:
                box.out(0, args + message)
            case "send", 0:
                for other in self._all("receive"):
                    if other.args == args:
                        other.out(0, message)
            case "message", 0:
                box.out(0, [head if atom == "$1" else atom for atom in box.held])
            case ("gate", 0) | ("int", 1):
                box.value = int(head)
            case "gate", 1:
                if box.value:
                    box.out(0, message)
            case "int", 0:
                box.value = box.value if message == BANG else int(head)
                box.out(0, [box.value])
            case "float", 1:
                box.value = head
            case "float", 0 if message == BANG:
                box.out(0, [box.value])
            case _, 0 if head == "hidden":
                (box.hidden,) = rest
            case "==", 0:
                box.out(0, [int(head == args[0])])
            case "change", 0:
                if head != box.value:
                    box.value = head
                    box.out(0, message)
            case "expr", 0:
                scale = re.fullmatch(r"expr int\(\$f1 \* (\d+) \+ 0.5\)", box.saved["text"])[1]
                box.out(0, [int(head * int(scale) + 0.5)])
            case "delay", 0:
                assert message == BANG
                self._timers[box] = self.now_ms + args[0]
            case "deferlow", 0:
                self._deferred.append((box, message))
            case "sprintf", 0:
                box.out(0, [args[0] % head])
            case "regexp", 0:
                box.out(1, list(re.search(args[0], head).groups()))
            case "zl.iter", 0:
                for atom in message:
                    box.out(0, [atom])
            case "zl.slice", 0:
                if rest:
                    box.out(1, rest)
                box.out(0, [head])
            case "zl.join", 0 if head != "zlclear":
                box.out(0, message + box.held)
            case "zl.join", _:
                box.held = message if inlet else []
            case "udpsend" | "udpreceive", 0 if head in ("host", "port"):
                self.ports[box.kind, head] = rest[0]
            case "udpsend", 0:
                # The test listens on a free port in place of the patch's own.
                if head == "/concat/subscribe":
                    (listening,) = self._all("udpreceive")[0].args
                    assert rest == [self.ports.get(("udpreceive", "port"), listening)]
                    rest = [self.link.port]
                self.link.send(head, *rest)
            case "outlet", 0:
                self.outlets[box.saved["index"]].append(message)
            case "live.comment", 0 if head == "set":
                box.held = rest
            case "/", 0:
                box.out(0, [head / args[0]])
            case "pak", _:
                args[inlet] = int(head)
                box.out(0, [*args])
            case "pictslider", 0:
                box.value = rest if head == "set" else message
                for outlet in () if head == "set" else (1, 0):
                    box.out(outlet, [message[outlet]])
            case "multislider", 0:
                box.value = float(head)
            case "umenu", 0 if head in ("clear", "append"):
                box.held, box.value = box.held + rest if rest else [], 0
            case "live.text", 0 if message == BANG:
                box.take(0, [int(not box.value)])
            case "umenu" | "live.dial" | "live.numbox" | "live.menu" | "live.text", 0:
                if head not in ("bang", "outputvalue"):
                    (box.value,) = rest if head == "set" else message
                    if box.parameter and box.parameter["parameter_invisible"] != 2:
                        self.undos.append(box.saved["varname"])
                    assert not isinstance(box.value, str), f"{box.kind} cannot show {message}"
                if head != "set":
                    box.out(0, BANG if box.saved.get("mode") == 0 else [box.value])
            case _:
                raise AssertionError(f"inlet {inlet} of {box.kind} does not take {message}")
