"""A client's focus on a layer, and a layer's MIDI channel."""

import pytest

from tests.support.rack import Client, Rack


@pytest.fixture
def rack(tmp_path):
    with Rack(tmp_path) as rack:
        rack.client.send("subscribe")
        rack.wait()
        yield rack


def test_with_a_focus_the_plain_addresses_are_the_layers_for_that_client_alone(rack):
    client, other = rack.client, Client(rack, 2)
    other.send("subscribe")
    client.send("focus/index", 1)
    client.send("fit", 0.25)
    client.send("master", -6)
    other.send("polyphony", 9)
    rack.wait()
    assert (rack["layer/bees/fit"], rack["fit"], rack["master"]) == (0.25, 0.9, -6)
    assert client.got("focus")[-1] == "bees" and client.got("polyphony")[-1] == 9
    assert other.got("layer/bees/fit") == [0.25] and 0.25 not in other.got("fit")
    client.heard.clear()
    other.send("fit", 0.5)
    rack.wait()
    assert 0.5 not in client.got("fit")
    client.send("focus/auto")
    rack.wait()
    assert rack["layer/bees/fit"] is None and client.got("fit")[-1] == 0.5


@pytest.mark.parametrize(
    ("message", "cause"), [(("focus", "bee"), "no layer 'bee'"), (("focus/index", 2), "no layer 2")]
)
def test_a_layer_that_is_not_there_leaves_the_focus(rack, message, cause):
    rack.client.send("focus", "bees")
    rack.client.send(*message)
    rack.client.send("gate", -20)
    assert cause in rack.client.got("error")[0] and rack["layer/bees/gate"] == -20


def test_default_ccs_on_a_layers_channel_move_that_layer(rack):
    rack.client.send("layer/bees/midi_channel", 10)
    rack.cc(21, 127, channel=9)
    rack.cc(22, 127, channel=0)
    assert (rack["layer/bees/fit"], rack["fit"]) == (1, 0.9)
    assert (rack["layer/bees/polyphony"], rack["polyphony"]) == (None, 16)


def test_a_layers_knob_can_be_learned_and_glide(rack):
    rack.client.send("learn", "layer/bees/reach")
    rack.cc(3, 0, 40, 90)
    rack.wait(1)
    rack.cc(3, 127)
    rack.client.send("layer/bees/fit/glide", 0.1, 200)
    rack.wait(0.1)
    assert 0.1 < rack["layer/bees/fit"] < 0.9  # From the value that it was following.
    assert (rack["layer/bees/reach"], rack["reach"]) == (1, 0)
    rack.client.send("learn/forget", "layer/bees/reach")
