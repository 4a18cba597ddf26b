"""What a release offered is still there, and what it stored still means the same.

Each release has a folder here, made by `record.py` and never changed afterwards.
"""

import json
import socket

import pytest

from concat_server.config.presets.preset import read_preset
from concat_server.config.rig.rig import read_rig
from tests.compatibility import record
from tests.compatibility.interface import missing
from tests.support.daemon import run
from tests.support.jack import Probe
from tests.support.osc_packets import packet
from tests.support.waiting import until

RELEASES = sorted(path.parent for path in record.HERE.glob("*/interface.json"))
FIRST = record.HERE / "0.1.0"


@pytest.fixture
def folder(tmp_path):
    record.lay_out(tmp_path, FIRST / "written", FIRST / "stored")
    return tmp_path


def fields(thing, *names):
    return [getattr(thing, name) for name in names]


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_the_interface_has_lost_nothing(release, tmp_path, jackd):
    record.lay_out(tmp_path, release / "written")
    with record.serve(tmp_path, jackd) as daemon:
        present = json.loads(json.dumps(record.describe(daemon, jackd, tmp_path)))
    assert missing(json.loads((release / "interface.json").read_text()), present) == []


def test_a_loss_or_a_change_is_noticed_and_an_addition_is_not():
    released = {"osc": {"fit": {"range": 1}, "mix": {}}}
    assert missing(released, {"osc": {"fit": {"range": 1, "unit": ""}, "mix": {}, "pan": {}}}) == []
    assert missing(released, {"osc": {"fit": {"range": 2}}}) == [
        " osc fit range was 1, and is 2",
        " osc mix",
    ]


def test_a_preset_opens_whole(folder):
    preset = read_preset(folder / "presets/whole.yaml")
    assert preset.values == {
        "fit": 0.7, "polyphony": 3, "grain_length": 250, "window": 1024, "layer/kit": 0.5,
    }  # fmt: skip
    assert [layer.name for layer in preset.layers] == ["main", "kit", "live"]
    treatment = ("semitones", "start_s", "end_s", "gain_db", "normalise")
    assert [(sample.path.name, *fields(sample, *treatment)) for sample in preset.samples] == [
        ("low.wav", 0, 0, None, 0, True),
        *(("high.wav", shift, 0.25, 1.5, -6, False) for shift in (0, -2, 2)),
    ]
    drift, square, follower = preset.modulation
    lfo = ("to", "shape", "depth")
    assert fields(drift, *lfo, "rate_hz", "phase") == ["fit", "drift", 0.2, 0.2, 0.5]
    assert fields(square, *lfo, "beats") == ["layer/kit", "square", -0.05, 0.5]
    assert fields(follower, "source", "attack_ms", "release_ms", "floor_db", "ceiling_db") == [
        "follower", 5, 400, -50, -10,
    ]  # fmt: skip


def test_a_saved_preset_opens_whole(folder):
    whole, saved = (read_preset(folder / f"presets/{name}.yaml") for name in ("whole", "saved"))
    assert saved.values == {**whole.values, **record.MOVES}
    assert (saved.samples, saved.modulation) == (whole.samples, whole.modulation)


def test_a_rig_file_opens_whole(folder):
    """Its maps are played in the next test."""
    rig = read_rig(folder / "rig.yaml")
    assert fields(rig, "presets", "preset", "set_list", "morph", "params") == [
        folder / "presets", "whole", ("base", "whole", "knobs"), ("base", "knobs"),
        {"gate": -70, "tempo": 96},
    ]  # fmt: skip
    expected = {
        "audio": dict(
            backend="jack", input="system", output="system", input_channels=(2,), wait=True,
            output_channels=(2, 1), loop=folder / "loop.wav", connect=True, rate=48_000, block=512,
            headroom_ms=64,
        ),
        "service": dict(name="concat", restore=True),
        "library": dict(
            memory_mb=500, preload=2, watch="poll", recordings=folder / "takes", sample_seconds=30
        ),
        "osc": dict(
            port=8001, reply_port=9001, http_port=8089, lan=False, allow=("127.0.0.0/8",),
            names=("stage.example",), origins=("http://localhost:3000",), meter_hz=10,
        ),
        "midi": dict(
            inputs=("nanoKONTROL",), outputs=("X-Touch",), clock=None, pickup=False, feedback=True,
            learned=folder / "learned.yaml",
        ),
    }  # fmt: skip
    for section, values in expected.items():
        assert fields(getattr(rig, section), *values) == [*values.values()]
    scopes = fields(rig.midi, "default_ccs", "notes", "program_change")
    assert [(s.port, s.channel) for s in scopes] == [(None, 1), ("Keystep", 2), (None, None)]


def test_the_state_comes_back_and_the_rig_s_and_learned_maps_play(folder, jackd):
    state = json.loads((folder / "state/concat-server/concat.json").read_text())["knobs"]
    assert {**record.MOVES, "polyphony": 11, "gate": -70}.items() <= state.items()
    with record.serve(folder, jackd) as daemon, Probe(jackd, [0]).patch() as probe:

        def reaches(name, value):
            until(lambda: daemon.ask(name) == pytest.approx(value, abs=1e-3), name)

        assert daemon.ask("preset") == "saved"
        for name, value in state.items():
            assert daemon.ask(name) == pytest.approx("auto" if value is None else value), name
        assert daemon.ask("learned") == len(record.LESSONS)
        for name, value, *messages in (
            ("variety", 1, (0xB2, 77, 127)),
            ("attack", 1 - 2 / 127, (0xB2, 78, 126)),
            ("transpose", 12, (0xB3, 9, 64), (0xB3, 41, 0)),
            ("bypass", 1, (0x94, 36, 100)),
            ("note_brightness", 1, (0xE5, 127, 127)),
            ("note_attack", 1000, (0xB6, 1, 127)),
            ("repeat_gap", 11, (0xB0, 2, 65)),
            ("note_blend", 0, (0xB0, 3, 127), (0xB0, 35, 127)),
            ("iterations", 50, (0xB0, 99, 2), (0xB0, 98, 44), (0xB0, 6, 127), (0xB0, 38, 127)),
            ("freeze", 1, (0x90, 40, 127), (0x80, 40, 0)),
            ("bend_range", 48 * (64 / 127) ** 2, (0xA0, 42, 64)),
            ("input_gain", -36, (0xD0, 0)),
        ):
            for message in messages:
                probe.midi(*message)
            reaches(name, value)
        with socket.socket(type=socket.SOCK_DGRAM) as tablet:
            for message in (("/1/fader1", 25), ("/1/pad", 0.5, 0.5)):
                tablet.sendto(packet(*message), ("127.0.0.1", daemon.port))
        for name, value in (("fit", 0.5), ("note_sustain", 0.5), ("polyphony", 4)):
            reaches(name, value)
        probe.midi(0x90, 41, 127)
        until(lambda: daemon.ask("preset") == "base", "the preset")


def test_what_init_wrote_is_valid(folder):
    record.write(folder / "init/drums/a.wav", record.tone(200))
    result = run("check", folder / "init/rig.yaml", folder / "init/presets/drums.yaml")
    assert (result.returncode, result.stderr) == (0, "")
    assert "a valid rig file" in result.stdout and "with 1 samples" in result.stdout
