"""The shipped Max files: their structure, their cords, and their messages against the daemon."""

import json
import re
import struct
from contextlib import closing
from itertools import combinations

import pytest
from py2max.maxref import get_object_info

from scripts.clients import surface
from scripts.clients.files import ROOT
from scripts.clients.surface import WHOLE_PRESET
from tests.clients.max_player import Max, atoms
from tests.clients.stand_in import (
    KNOBS,
    PRESETS,
    Link,
    elsewhere,
    nudge,
    of_kind,
    reaches,
    reset,
    settle,
)

CONTROLLER, DEVICE = "concat-controller.maxpat", "Concat.amxd"
ABSTRACTION, HELP = "concat.server.maxpat", "concat.server.maxhelp"
ON_DEVICE = [knob for knob in KNOBS if not knob.rebuilds and knob.default is not None]
# Inlets and outlets where the reference's own lists leave them out, or count a box's far side.
OWN_PORTS = {"udpsend": (1, 0), "inlet": (0, 1), "outlet": (1, 0), "receive": (0, 1)}
BOX_KEYS = {
    "id", "maxclass", "text", "numinlets", "numoutlets", "outlettype", "patching_rect", "varname",
    "presentation", "presentation_rect", "saved_attribute_attributes", "parameter_enable", "hint",
    "annotation", "fontface", "fontsize", "textjustification", "ignoreclick", "index", "comment",
    "hidden",
}  # fmt: skip


def chunks(data):
    while data:
        tag, size = struct.unpack_from("<4sI", data)
        assert len(data) >= 8 + size
        yield tag, data[8 : 8 + size]
        data = data[8 + size :]


def read(name):
    data = (ROOT / "max_patches" / name).read_bytes()
    return json.loads(dict(chunks(data))[b"ptch"][:-1] if name == DEVICE else data)


def boxes(name):
    return {entry["box"]["id"]: entry["box"] for entry in read(name)["patcher"]["boxes"]}


def cords(name):
    lines = [line["patchline"] for line in read(name)["patcher"]["lines"]]
    return [(*line["source"], *line["destination"]) for line in lines]


def words(box):
    return atoms(box["text"]) if box["maxclass"] == "newobj" else [box["maxclass"]]


def reference(kind):
    page = get_object_info({"==": "equals", "/": "div"}.get(kind, kind)) or get_object_info(kind)
    assert page, f"{kind} is not a stock object"
    return page


def ports(box):
    kind, *args = words(box)
    if kind == "concat.server":
        inner = [inside["maxclass"] for inside in boxes(ABSTRACTION).values()]
        return inner.count("inlet"), inner.count("outlet")
    page = reference(kind)
    if kind in ("route", "select"):
        return len(args) + 1, len(args) + 1
    if kind == "pak":
        return len(args), 1
    if kind in ("trigger", "unpack"):
        return 1, len(args)
    return OWN_PORTS.get(kind, (len(page["inlets"]), len(page["outlets"])))


@pytest.mark.parametrize("name", [CONTROLLER, DEVICE, ABSTRACTION, HELP])
def test_boxes_and_cords_agree_with_the_reference(name):
    by_id = boxes(name)
    for box in by_id.values():
        assert (box["numinlets"], box["numoutlets"]) == ports(box), box
        for key in box.keys() - BOX_KEYS:
            assert key in reference(box["maxclass"])["attributes"], box
    for source, outlet, destination, inlet in cords(name):
        start, end = by_id[source], by_id[destination]
        assert outlet < start["numoutlets"] and inlet < end["numinlets"], (start, end)
        said = atoms(start.get("text", ""))[words(start)[0] == "prepend" :]
        takes_words = re.match(r"live\.|umenu|udp|zl\.", words(end)[0])
        if words(end)[0] == "zl.iter" and said == [WHOLE_PRESET]:  # An item, and so no method.
            assert WHOLE_PRESET not in reference("zl.iter")["methods"]
            continue
        if words(start)[0] in ("prepend", "message") and takes_words and said[0][0] != "/":
            assert said[0] in [*reference(words(end)[0])["methods"], "hidden"], (start, end)


@pytest.mark.parametrize("name", [CONTROLLER, DEVICE, ABSTRACTION, HELP])
@pytest.mark.parametrize("view", ["presentation_rect", "patching_rect"])
def test_nothing_overlaps(name, view):
    placed = [(box[view], box) for box in boxes(name).values() if view in box]
    placed = [entry for entry in placed if view == "patching_rect" or not entry[1].get("hidden")]
    for ((x, y, w, h), one), ((a, b, c, d), other) in combinations(placed, 2):
        assert x + w <= a or a + c <= x or y + h <= b or b + d <= y, (one, other)


def test_the_device_is_an_audio_effect_that_fits_in_live():
    found = list(chunks((ROOT / "max_patches" / DEVICE).read_bytes()))
    assert found[:2] == [(b"ampf", b"aaaa"), (b"meta", bytes(4))]
    assert [(tag, data[-1]) for tag, data in found[2:]] == [(b"ptch", 0)]
    patcher, by_id = read(DEVICE)["patcher"], boxes(DEVICE)
    assert patcher["project"]["amxdtype"] == int.from_bytes(b"aaaa")
    assert patcher["openinpresentation"] == 1
    for x, y, w, h in (box["presentation_rect"] for box in by_id.values() if "presentation" in box):
        assert x + w <= patcher["devicewidth"] and y + h <= 169
    names = [patcher["parameters"][key][0] for key in by_id if by_id[key].get("parameter_enable")]
    assert len(set(names)) == len(names) and set(map(surface.title, ON_DEVICE)) <= set(names)


def test_the_device_passes_audio_untouched():
    by_id = boxes(DEVICE)
    named = [(words(by_id[a])[0], o, words(by_id[b])[0], i) for a, o, b, i in cords(DEVICE)]
    audio = [cord for cord in named if "~" in cord[0] + cord[2]]
    assert audio == [("plugin~", 0, "plugout~", 0), ("plugin~", 1, "plugout~", 1)]


@pytest.fixture
def link(daemon):
    reset(daemon)
    with closing(Link(daemon.port)) as opened:
        yield opened


def opened(name, link, **options):
    patch = Max(read(name), link, **options)
    patch.until(lambda: patch["status/state"].held == ["running"], "the state")
    return patch


@pytest.mark.parametrize(("name", "knobs"), [(CONTROLLER, KNOBS), (DEVICE, ON_DEVICE)])
def test_every_control_plays_and_follows(daemon, link, name, knobs):
    nudge(daemon, "fit", 0.25)
    patch = opened(name, link)
    assert patch.shown("Fit").value == 0.25
    assert {message[0] for message in link.sent} == {"/concat/subscribe"}  # Opening moves nothing.
    for knob in of_kind("dial", "switch", "menu", among=knobs):
        box, value = patch.shown(surface.title(knob)), elsewhere(knob)
        shown = knob.choices.index(value) if knob.choices else value
        patch.move(surface.title(knob), shown)
        reaches(daemon, knob.name, value)
        box.value, count = -999, len(link.sent)
        nudge(daemon, f"{knob.name}/norm", 0.0)
        expected = pytest.approx(0 if knob.choices else knob.low)
        patch.until(lambda: box.value == expected, f"{knob.name} to follow")  # noqa: B023
        assert len(link.sent) == count  # Feedback is not sent back.
        nudge(daemon, knob.name, "auto" if knob.default is None else knob.default)
    for knob in of_kind("button", among=knobs):
        patch.move(surface.title(knob))
        assert link.sent[-1] == (f"/concat/{knob.name}", 1)
    settle(daemon)
    patch.run()
    assert patch["error"].held == []


def test_presets_meters_auto_and_errors(daemon, link):
    patch = opened(CONTROLLER, link)
    assert (patch["Presets"].held, patch["Presets"].value) == (PRESETS, 0)
    patch.move("Presets", 1)
    reaches(daemon, "preset", "big bells")
    patch.move("Next")
    patch.until(lambda: (patch["Presets"].value, patch["Polyphony"].value) == (2, 4), "the swap")
    patch.until(lambda: -40 < patch["meter/input"].value < 0, "the meter")
    assert patch["Stay auto"].value == 1
    patch.move("Stay", 0.5)
    assert patch["Stay auto"].value == 0
    reaches(daemon, "stay", 0.5)
    patch.move("Stay auto", 1)
    reaches(daemon, "stay", "auto")
    patch.move("Presets", 7)
    patch.until(lambda: "7" in str(patch["error"].held), "the error")


@pytest.mark.parametrize("name", [CONTROLLER, DEVICE])
def test_a_layer_is_chosen_from_a_menu(daemon, link, name):
    nudge(daemon, "polyphony", 2)
    patch = opened(name, link)
    patch.move("Layers", 1)
    patch.move("Polyphony", 9)
    reaches(daemon, "layer/main/polyphony", 9)
    patch.move("As preset", 1)
    reaches(daemon, "layer/main/polyphony", "auto")
    patch.until(lambda: patch.shown("Polyphony").value == 2, "the preset's value")


def test_with_follow_off_the_live_set_wins(daemon, link):
    stored = {"Follow": 0, "Preset": 2, "Polyphony": 9, "Freeze": 1, "Grain beats": 0.5}
    patch = opened(DEVICE, link, stored=stored)
    expected = {"preset": "coda", "polyphony": 9, "freeze": 1, "grain_beats": 0.5}
    patch.until(lambda: {path: daemon.ask(path) for path in expected} == expected, "the Set")
    patch.until(lambda: patch["Presets"].value == 2, "the menu")
    reaches(daemon, "polyphony", 9)
    nudge(daemon, "polyphony", 1)
    nudge(daemon, "fit", "nonsense")
    patch.until(lambda: patch["error"].held, "the error that comes after it")
    assert patch["Polyphony"].value == 9
    patch.move("Follow", 1)
    patch.until(lambda: patch.shown("Polyphony").value == 1, "the dial to follow")


def test_feedback_leaves_live_s_undo_history_alone(daemon, link):
    patch = opened(DEVICE, link, stored={"Fit": 0.125})
    nudge(daemon, "preset", "coda")
    patch.until(lambda: patch.shown("Preset").value == 2, "the swap")
    for step in range(1, 9):
        nudge(daemon, "fit", step / 16)
        patch.until(lambda: patch.shown("Fit").value == step / 16, "the dial")  # noqa: B023
    assert patch.undos == [] and patch["Fit"].value == 0.125
    patch.move("Follow", 0)
    assert patch.shown("Fit") is patch["Fit"] and patch["Fit"].value == 0.5
    assert patch["Preset"].value == 2


def test_every_parameter_of_the_device_has_its_info_and_every_dial_takes_modulation():
    for box in boxes(DEVICE).values():
        if box.get("parameter_enable"):
            assert box["annotation"] and box["annotation_name"], box
            value = box["saved_attribute_attributes"]["valueof"]
            assert box["maxclass"] != "live.dial" or value["parameter_modmode"], box


@pytest.mark.parametrize("name", [CONTROLLER, DEVICE])
def test_a_server_that_forgets_is_subscribed_to_again(daemon, link, name):
    patch = opened(name, link)
    nudge(daemon, "unsubscribe", link.port)
    daemon.ask("fit")
    patch.run()
    link.arrivals, arrivals = lambda: (), link.arrivals
    link.sent.clear()
    for _ in range(3):
        patch.run(surface.RETRY_MS)
    assert len(link.sent) == 3 and patch["status/state"].held == ["offline"]
    link.arrivals = arrivals
    patch.until(lambda: patch["status/state"].held == ["running"], "the state")


def test_the_abstraction_plays_its_help_patch(daemon, link):
    patch = Max(read(ABSTRACTION), link, args=["localhost", 8100, 9100])
    assert list(patch.ports.values()) == [9100, 8100, "localhost"]
    patch.until(lambda: ["presets", *PRESETS] in patch.outlets[1], "feedback")
    assert patch.outlets[2] == [[1]]
    examples = [
        box["text"]
        for box in boxes(HELP).values()
        if box["maxclass"] == "message" and "text" in box
    ]
    for text in examples:
        patch.say(*atoms(text))
        assert link.sent[-1] == tuple(atoms(f"/concat/{text}"))
    patch.until(lambda: ["preset", "big bells"] in patch.outlets[1], "the swap")
    assert not [message for message in patch.outlets[1] if message[0] == "error"]


@pytest.mark.parametrize("name", [CONTROLLER, DEVICE])
def test_the_map_has_a_pad(daemon, link, name):
    patch = opened(name, link)
    patch["Map pad"].take(0, [750, 250])
    reaches(daemon, "map_x", 0.75)
    reaches(daemon, "map_y", 0.25)
    assert patch.shown("Map x").value == 0.75
    count = len(link.sent)
    nudge(daemon, "map_y", 1.0)
    patch.until(lambda: patch["Map pad"].value == [750, 1000], "the pad to follow")
    assert len(link.sent) == count
