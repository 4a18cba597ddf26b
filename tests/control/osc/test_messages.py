"""What OSC messages do."""

import math
import time

import pytest

from concat_server.control.osc import router
from concat_server.control.osc.echo_filter import EchoFilter
from concat_server.control.osc.peers import Caller, Peer
from concat_server.control.playable import Failed
from concat_server.control.web.oscquery import node_at
from concat_server.engine.parameters import PARAMETERS
from tests.support.osc_packets import bundle, packet
from tests.support.rack import Client

LAYOUT = """
osc:
  map:
    - {address: /1/fader1, to: grain_length, range: [50, 200]}
    - {address: /1/fader2, to: [fit, {to: mix, invert: true}], from: [0, 127]}
    - {address: /1/xy, x: fit, y: {to: pitch_shift, range: [0, 12], curve: 2}}
    - {address: /1/push1, to: preset, value: storm}
    - {address: /1/push2, to: freeze, toggle: true}
    - {address: /1/push3, to: save}
"""


@pytest.fixture
def client(rack):
    return rack.client


def subscriber(rack, port=2):
    client = Client(rack, port)
    client.send("subscribe")
    rack.wait()
    return client


@pytest.fixture
def clock(rack, monkeypatch):
    """Makes the wall clock follow the rack's."""
    start = time.time() - rack.now
    monkeypatch.setattr(router, "time", type("Clock", (), {"time": lambda: start + rack.now}))
    return router.time.time


@pytest.mark.parametrize("name", [n for n, k in PARAMETERS.items() if str(k.kind) != "trigger"])
def test_every_parameter_is_set_and_asked_both_ways(client, name):
    knob = PARAMETERS[name]
    client.send(f"{name}/norm", 1.0)
    client.send(name)
    assert client.got(name) == [knob.from_norm(1)]
    client.send(name, knob.from_norm(0))
    client.send(f"{name}/norm")
    assert client.got(f"{name}/norm") == [0]


def test_floats_for_integers_and_out_of_range(rack, client):
    for value in (6.7, 99, True, -math.inf):
        client.send("polyphony", value)
    assert rack.history("polyphony") == [7, 16, 1]


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (("fit", math.nan), "fit needs a number"),
        (("fit/norm", "loud"), "fit needs a number"),
        (("fit", 0.1, 0.2), "takes one value, not 2"),
        (("fit/glide", 0.1, -5), "a glide lasts"),
        (("window/glide", 512, 5), "window cannot glide"),
        (("fitt", 0.1), "did you mean 'fit'"),
        (("status/lode",), "did you mean 'load'"),
        (("preset", math.nan), "by name or number"),
        (("note", 60), "takes 2 to 3 values"),
        (("morph", 0.5), "choose two presets first"),
        (("learn", "fitt"), "did you mean 'fit'"),
        (("subscribe", 80), "needs a port from 1024"),
        (("subscribe", "10.0.0.9", 9000), "takes 0 to 1 values"),
        (("subscribe", 8000), "this server's own"),
        (("{fit", 0.1), "unpaired bracket"),
        (("z*", 0.1), "no parameter matches"),
    ],
)
def test_a_bad_message_gets_an_error_and_changes_nothing(rack, client, message, cause):
    client.send(*message)
    (error,) = client.got("error")
    assert cause in error
    assert not rack.instrument.sets and not rack.instrument.chosen


def test_a_truncated_packet_keeps_the_value(rack, client):
    client.send_packet(packet("/concat/fit", 0.3)[:-3])
    assert "cut short" in client.got("error")[0]
    assert not rack.instrument.sets


def test_a_tablet_s_chatter_and_our_own_words_get_no_answer(rack, client):
    for message in (
        ("/concat/fit/z", 1.0), ("/1/fader1/z", 0.0), ("/ping",), ("/accxyz", 0.1, 0.2, 9.8),
        ("/2",), ("error", "text"), ("status/load", 0.5), ("meter/grains", 0), ("presets", "a"),
    ):  # fmt: skip
        client.send(*message)
    assert not client.heard and not rack.instrument.sets


def test_a_button_fires_once(rack, client):
    for state in (1.0, 0.0):
        client.send("preset/next", state)
        client.send("save", state)
        client.send("save_as", "take", state)
        client.send("record", state)
    client.send("preset/previous")
    client.send("preset/previous")
    assert rack.instrument.chosen == ["storm", "calm", "z199"]
    assert rack.instrument.ran == [("save",), ("save_as", "take"), ("record", 1), ("record", 0)]
    assert [name for name, _ in client.got("done")] == ["save", "save_as", "record", "record"]


def test_a_bundle_applies_together(rack, client):
    inner = bundle(packet("/concat/layer/bees", 0.5))
    client.send_packet(bundle(packet("/concat/fit", 0.1), packet("/concat/mix", 0.2), inner))
    assert rack.instrument.sets == [{"fit": 0.1, "mix": 0.2, "layer/bees": 0.5}]


def test_time_tags_are_kept_in_order_and_hold_nothing_up(rack, client, clock):
    for value, ahead_s in ((0.2, 1.0), (0.1, 0.5)):
        client.send_packet(bundle(packet("/concat/fit", value), at=clock() + ahead_s))
    client.send("fit", 0.0)
    rack.wait(0.4)
    assert rack["fit"] == 0
    rack.wait(0.7)
    assert rack.history("fit") == [0, 0.1, 0.2]


@pytest.mark.parametrize("ahead_s", [3600, -3600])
def test_a_wrong_clock_is_acted_on_at_once(rack, client, ahead_s):
    client.send_packet(bundle(packet("/concat/fit", 0.1), at=time.time() + ahead_s))
    assert rack["fit"] == 0.1


def test_waiting_bundles_do_not_pile_up(rack, client, clock):
    for number in range(router.MAX_WAITING + 50):
        client.send_packet(bundle(packet("/concat/grain_length", 100 + number), at=clock() + 1))
    assert rack["grain_length"] == 149
    rack.wait(1.1)
    assert rack["grain_length"] == 149 + router.MAX_WAITING


def test_patterns_set_and_ask_but_press_nothing(rack, client):
    client.send("{in,out}put_gain", -6)
    client.send("*_gain")
    assert client.heard == [("/concat/input_gain", -6), ("/concat/output_gain", -6)]
    client.send("*", 1)
    assert rack["fit"] == 1
    assert not rack.instrument.ran and not rack.instrument.chosen


def test_a_subscriber_gets_the_state_then_changes_from_any_source(rack, client):
    other = subscriber(rack)
    assert other.got("polyphony") == [5] and other.got("presets")[0][:2] == ("calm", "storm")
    rack.cc(22, 127)
    client.send("preset", 1)
    rack.instrument.tell(Failed("no such file"))
    client.send("fitt", 1)
    rack.wait()
    assert (other.got("polyphony"), other.got("polyphony/norm")[-1]) == ([16], 1)
    assert (other.got("preset"), other.got("preset/index")) == (["calm", "storm"], [0, 1])
    assert len(other.got("error")) == 2
    other.send("unsubscribe")
    other.heard.clear()
    rack.wait(0.2)
    assert not other.heard


def test_feedback_is_rationed_and_ends_on_the_last_value(rack_of):
    rack = rack_of("osc: {meter_hz: 10}")
    other = subscriber(rack)
    other.heard.clear()
    started = rack.now
    for step in range(1, 201):
        rack.client.send("fit", step / 200)
        rack.wait(0.01)
    rack.wait()
    values = other.got("fit")
    assert len(values) < 70 and values[-1] == 1
    assert len(other.got("meter/output")) == pytest.approx(10 * (rack.now - started), abs=2)


def test_a_client_is_not_told_its_own_moves(rack):
    own = subscriber(rack)
    own.heard.clear()
    own.send("fit", 0.25)
    own.send("mix/norm", 0.5)
    rack.wait()
    assert (own.got("fit"), own.got("fit/norm"), own.got("mix/norm")) == ([], [], [])
    assert own.got("mix") == [0.5]  # For its label.


@pytest.mark.parametrize("same_socket", [True, False])
def test_a_client_that_echoes_late_starts_no_loop(rack, client, same_socket):
    ears = subscriber(rack)
    mouth = ears if same_socket else Client(rack, 3)
    late = []
    for step in range(20):
        if step < 10:
            client.send("fit", step / 10)
        for message in late:
            mouth.send(*message)
        late = [m for m in ears.heard if m[0].startswith(("/concat/fit", "/concat/mix"))]
        ears.heard.clear()
        rack.wait(0.03)
    assert rack.history("fit")[-8:] == [step / 10 for step in range(2, 10)]
    assert not late


def test_a_client_that_has_stopped_echoing_is_believed_again():
    echoes, caller = EchoFilter(), Caller(Peer("udp", "127.0.0.1", 1, print), "/concat/fit")
    verdicts = []
    for now in (0.0, 0.1, 0.2, 0.3, 9.0):
        echoes.note("127.0.0.1", "/concat/fit", [0.5], None, now)
        verdicts.append(echoes.is_echo(caller, [0.5], now))
    assert verdicts == [False, False, False, True, False]


def test_a_move_undone_at_once_by_another_is_fed_back(rack, client):
    own, usual = subscriber(rack), rack["polyphony"]
    own.heard.clear()
    rack.front_ends.console.set("polyphony", 9, own)
    rack.front_ends.console.set("polyphony", usual, client)
    rack.wait()
    assert own.got("polyphony") == [usual]


def test_a_value_that_happens_to_match_feedback_counts(rack):
    own = subscriber(rack)
    rack.cc(64, 127)
    rack.wait()
    rack.cc(64, 0)
    own.send("freeze", 1)
    assert rack["freeze"] == 1


def test_an_existing_layout(rack_of):
    rack = rack_of(LAYOUT)
    tablet = rack.client
    tablet.send("/1/fader1", 0.5)
    tablet.send("/1/fader2", 127)
    assert (rack["grain_length"], rack["fit"], rack["mix"]) == (pytest.approx(100), 1, 0)
    tablet.send("/1/xy", 0.25, 0.5)
    assert rack.instrument.sets[-1] == {"fit": 0.25, "pitch_shift": pytest.approx(3)}
    for state in (1.0, 0.0):
        for button in (1, 2, 3):
            tablet.send(f"/1/push{button}", state)
    assert (rack.instrument.chosen, rack["freeze"]) == (["storm"], 1)
    assert rack.instrument.ran == [("save",)]
    rack.wait()
    assert tablet.got("/1/fader2") == [31.75] and tablet.got("/1/push2") == [1]
    assert not tablet.got("/1/xy") and not tablet.got("fit")
    rack.cc(20, 127)
    rack.wait()
    assert tablet.got("/1/fader1") == [1]


def test_a_glide_follows_the_curve_until_a_hand_takes_over(rack, client):
    client.send("grain_length", 200)
    client.send("grain_length/glide", 800, 1000)
    client.send("fit/glide", 0, 1000)
    rack.wait(0.5)
    assert rack["grain_length"] == pytest.approx(400, rel=0.03)
    rack.cc(21, 127)
    rack.wait(0.6)
    assert (rack["grain_length"], rack["fit"]) == (800, 1)


def test_a_morph_moves_the_presets_knobs_and_leaves_the_levels(rack, client):
    client.send("output_gain", -12)
    client.send_packet(
        bundle(packet("/concat/morph/presets", "calm", 1), packet("/concat/morph", 0.5))
    )
    rack.wait()
    values = [rack[name] for name in ("grain_length", "fit", "polyphony", "output_gain")]
    assert values == pytest.approx([200, 0.6, 7, -12])
    client.send("morph/glide", 1, 100)
    rack.wait(0.2)
    assert (rack["grain_length"], rack["polyphony"]) == (40, 12)


def test_the_rig_file_sets_a_morph_up_for_a_knob(rack_of):
    rack = rack_of("morph: [calm, storm]\nmidi: {map: {cc: 1, to: morph}}")
    rack.cc(1, 0)
    assert rack["grain_length"] == 1000


def test_notes_and_a_modular_s_pitch_and_gate(rack, client):
    for message in (("note", 60, 100), ("note", 64.5, 0.5), ("note/gate", 1), ("note/pitch", 40)):
        client.send(*message)
    client.send("note", 60.0, 0)
    client.send("note/held")
    client.send("note/off", 1)
    client.send("note/held")
    assert client.got("note/held") == [(2, 40, 64.5), 0]


def test_the_monitor_says_what_arrived_and_what_it_did(rack_of, capsys):
    rack = rack_of(monitor=True)
    rack.client.send("fit/norm", 0.5)
    rack.client.send("/ping\x1b")
    rack.cc(22, 127, channel=2)
    assert capsys.readouterr().out.splitlines() == [
        "ws 127.0.0.1:1: /concat/fit/norm 0.5 -> fit = 0.5",
        "ws 127.0.0.1:1: /ping? -> ignored",
        "MIDI desk: control_change channel=3 control=22 value=127 -> polyphony = 16",
    ]


def test_whatever_oscquery_calls_nil_is_pressed_by_nil(rack):
    methods = rack.front_ends.router.methods
    buttons = [address for address in methods if node_at(address, methods)["TYPE"] == "N"]
    for address in buttons:
        rack.client.send(address, None)
    assert {"/concat/reset", "/concat/save", "/concat/preset/next"} <= {*buttons}
    assert rack.client.got("error") == []
    assert (rack["reset"], rack.instrument.chosen) == (1, ["storm", "calm"])
    assert {("save",), ("reload",)} <= {*rack.instrument.ran}


def test_a_client_that_sees_only_leaves_can_play_and_follow_everything(rack):
    """As Chataigne does: a node with children is a folder, and a leaf's description is its name."""

    def leaves(node):
        children = node.get("CONTENTS", {}).values()
        return [leaf for child in children for leaf in leaves(child)] or [node]

    methods = rack.front_ends.router.methods
    seen = {leaf["FULL_PATH"]: leaf for leaf in leaves(node_at("/concat", methods))}
    assert [a for a in methods if a not in seen and f"{a}/value" not in seen] == []
    length, menu = seen["/concat/grain_length/value"], seen["/concat/preset/value"]
    assert (length["DESCRIPTION"], length["RANGE"]) == ("grain_length", [{"MIN": 25, "MAX": 4000}])
    assert menu["RANGE"][0]["VALS"][:2] == ["calm", "storm"]

    chataigne, other = Client(rack, 2), rack.client
    for path in ("grain_length", "preset"):
        rack.act(rack.front_ends.feedback.listen, chataigne.peer, f"/concat/{path}/value")
    other.send("subscribe")
    rack.wait()
    chataigne.send("grain_length/value", 400)
    assert rack["grain_length"] == 400
    other.send("grain_length", 800)
    other.send("preset", "storm")
    other.send("grain_length/*")
    rack.wait()
    assert chataigne.got("grain_length/value")[-1] == 800
    assert chataigne.got("preset/value")[-1] == "storm"
    assert [message for message in other.heard if message[0].endswith("/value")] == []
