"""MIDI files."""

import mido
import numpy as np
import pytest
import soundfile

from tests.support import duo
from tests.support.command import command
from tests.support.signals import RATE, peak_hz, rms, sine, struck, tone, write

BEAT = 480


def at(beats, kind, **fields):
    maker = mido.MetaMessage if kind == "set_tempo" else mido.Message
    return round(beats * BEAT), maker(kind, **fields)


def key(beats, length, note, **more):
    return at(beats, "note_on", note=note, velocity=100, **more), at(
        beats + length, "note_off", note=note, **more
    )


def song(folder, *tracks):
    file = mido.MidiFile(type=int(len(tracks) > 1), ticks_per_beat=BEAT)
    for events in tracks:
        events = sorted(events, key=lambda event: event[0])
        gaps = np.diff([0, *(ticks for ticks, _ in events)]).tolist()
        file.tracks.append(
            mido.MidiTrack(x.copy(time=n) for (_, x), n in zip(events, gaps, strict=True))
        )
    file.save(folder / "song.mid")
    return folder / "song.mid"


def rendered(path, *words):
    result = command("render", path, path.with_suffix(".wav"), "--rate", RATE, *words)
    assert result.returncode == 0, result.stderr
    return soundfile.read(path.with_suffix(".wav"))[0][:, 0]


def part(sound, start_s, end_s):
    return sound[round(start_s * RATE) : round(end_s * RATE)]


@pytest.mark.parametrize(
    "settings", [("one_shot=1",), ("one_shot=1", "latency=low"), ("one_shot=0",)]
)
def test_notes_keep_to_the_tempo_map(tmp_path, settings):
    bell = write(tmp_path / "bell.wav", struck(sine(440, 1), 0.3))
    tempos = at(0, "set_tempo", tempo=1_000_000), at(1, "set_tempo", tempo=250_000)
    path = song(tmp_path, tempos, [*key(0, 0.3, 69), *key(3, 1, 76)])
    out = rendered(path, "--corpus", bell, "--set", "transpose=12", "note_release=50", *settings)
    for start_s, hz in ((0, 440), (1.5, 659)):
        near = part(out, before_s := max(start_s - 0.3, 0), start_s + 0.2)
        assert before_s + np.argmax(np.abs(near) > 0.02) / RATE == pytest.approx(start_s, abs=0.008)
        assert peak_hz(part(out, start_s + 0.05, start_s + 0.2)) == pytest.approx(hz, abs=5)
    assert 1.75 <= len(out) / RATE < 2.5


def test_the_pedal_bend_and_ccs_act_as_from_a_controller(tmp_path):
    write(tmp_path / "organ.wav", tone(440, 5))
    (rig := tmp_path / "rig.yaml").write_text(
        "midi: {map: [{cc: 7, port: Keystep, to: output_gain, range: [-20, 0]}]}"
    )
    events = [
        at(0, "control_change", control=64, value=127), *key(0.1, 0.2, 69),
        at(2, "pitchwheel", pitch=8191), at(3, "control_change", control=7, value=0),
        at(4, "control_change", control=64, value=0), at(6, "pitchwheel", pitch=0),
    ]  # fmt: skip
    words = "--config", rig, "--corpus", tmp_path / "organ.wav", "--set", "one_shot=1"
    out = rendered(song(tmp_path, events), *words)
    assert [peak_hz(part(out, x, x + 0.3)) for x in (0.6, 1.1)] == pytest.approx([440, 494], abs=3)
    assert rms(part(out, 1.7, 1.9)) / rms(part(out, 1.2, 1.4)) == pytest.approx(0.1, abs=0.02)
    assert rms(part(out, 2.5, 3)) < 1e-4


def test_program_changes_choose_among_a_folders_presets(tmp_path, presets):
    events = [
        at(0, "program_change", program=1),
        *key(0, 1, 62),
        at(2, "program_change", program=0),
    ]
    path = song(tmp_path, [*events, *key(3, 1, 90), at(4, "program_change", program=99)])
    out = rendered(path, "--presets", presets, "--preset", "scale")
    assert [peak_hz(part(out, x, x + 0.3)) for x in (0.1, 1.6)] == pytest.approx(
        [300, 1500], abs=15
    )
    result = command("render", path, tmp_path / "own.wav", "--preset", presets / "scale.yaml")
    assert result.returncode == 0 and "only with --config or --presets" in result.stderr


def test_a_layer_hears_its_own_channel(tmp_path):
    path = song(tmp_path, key(0, 1, 69), key(3, 1, 94, channel=9))
    rendered(path, "--config", duo.lay_out(tmp_path), "--stems", tmp_path / "stems")
    voice, drums = (soundfile.read(tmp_path / f"stems/{x}.wav")[0] for x in ("voice", "drums"))
    assert rms(part(voice, 0.1, 0.4)) > 0.01 and not part(voice, 1.5, 2).any()
    assert rms(part(drums, 1.6, 1.9)) > 0.01 and not part(drums, 0, 1).any()


def test_any_damage_gets_a_line_or_a_sound(tmp_path, scale_file):
    path, dice = (
        song(tmp_path, key(0, 0.1, 69), [at(0, "set_tempo", tempo=500_000)]),
        np.random.default_rng(0),
    )
    whole, refused = path.read_bytes(), 0
    for place in range(0, len(whole), 3):
        spoilt = whole[:place] + dice.bytes(1) + whole[place + 1 :]
        path.write_bytes(spoilt if place % 2 else whole[:place])
        result = command("render", path, tmp_path / "out.wav", "--corpus", scale_file, "--tail", 0)
        assert result.returncode == 0 or result.stderr.startswith("error: cannot ")
        refused += result.returncode
    assert refused > 5
