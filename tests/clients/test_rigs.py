"""The shipped rig files, played through the real controls."""

import pytest

from concat_server.config.rig.rig import read_rig
from scripts.clients.files import ROOT
from tests.support.rack import Rack


@pytest.fixture
def rack(request, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    text = (ROOT / "rigs" / request.param).read_text().replace("version: 1\n", "")
    with Rack(tmp_path, text) as rack:
        yield rack


@pytest.mark.parametrize("rack", ["knob-box.yaml"], indirect=True)
def test_the_knob_box_picks_up_and_its_buttons_fire_once(rack):
    fit, length = rack["fit"], rack["grain_length"]
    rack.cc(17, 0)
    assert rack["fit"] == fit
    for number in range(17, 24):
        rack.cc(number, *range(128), *range(127, 63, -1))
    rack.wait(0.5)
    assert (rack["grain_length"], rack["pitch_shift"]) == (length, 0)
    assert [rack[name] for name in ("fit", "attack", "variety", "mix")] == pytest.approx(
        [0.5] * 4, abs=0.01
    )
    assert rack["output_gain"] == pytest.approx(-30, abs=0.5)
    for number in (41, 42, 44, 45):
        rack.cc(number, 127, 0)
    assert (rack["freeze"], rack["reset"], rack.instrument.chosen) == (1, 1, ["storm"])
    assert rack.instrument.ran == [("record", 1)]


@pytest.mark.parametrize("rack", ["cv-to-midi.yaml"], indirect=True)
def test_the_modular_plays_a_volt_an_octave_and_its_noise_is_ignored(rack):
    def volts(number, level):
        high, low = divmod(round(level / 10 * 16383), 128)
        rack.midi((0xB0, number, high), (0xB0, number + 32, low))
        rack.wait()

    volts(16, 5.75)
    rack.cc(80, 127)
    rack.client.send("note/held")
    assert rack.client.got("note/held") == [(1, pytest.approx(69, abs=0.01))]
    for level in (4.95, 5.05) * 4:
        volts(15, level)
    assert len(rack.history("polyphony")) <= 2
    volts(13, 2.5)
    volts(17, 9)
    volts(18, 1)
    rack.cc(81, 127)
    rack.midi((0xC0, 1))
    rack.wait(0.5)
    assert (rack["fit"], rack["freeze"]) == (pytest.approx(0.25, abs=0.001), 1)
    assert (rack["map_x"], rack["map_y"]) == pytest.approx((0.9, 0.1), abs=0.001)
    assert not rack.instrument.chosen and not rack.sent


@pytest.mark.parametrize("name", ["ableton-macos.yaml", "ableton-windows.yaml"])
def test_the_ableton_rigs_do_not_hear_themselves(name):
    audio = read_rig(ROOT / "rigs" / name).audio
    heard, played = set(audio.input_channels or (1, 2)), set(audio.output_channels or (1, 2))
    assert audio.input and audio.output
    assert audio.input != audio.output or not heard & played
