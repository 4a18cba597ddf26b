"""What a render hands on to a DAW."""

import csv
import shlex

import numpy as np
import pytest
import scipy.signal
import soundfile

from tests.support.command import command
from tests.support.duo import DRUM_HZ, VOICE_HZ, hits, lay_out, level_db
from tests.support.signals import RATE, band, db, laid, noise, rms, scale, sine, struck, tone, write

KIT = {"=1+1": (60, 400), "snare, 'tight'": (800, 4000), "-hat": (7000, 14_000)}


def rendered(*words):
    result = command("render", *words)
    assert result.returncode == 0, result.stderr
    return soundfile.read(words[1], always_2d=True)[0]


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return [*csv.DictReader(file)]


@pytest.fixture
def kit(tmp_path):
    """The words that render a beat on it as one-shots."""
    for number, (name, ends) in enumerate(KIT.items()):
        sound = struck(band(noise(0.4, seed=number), *ends), 0.04) * 0.7
        write(tmp_path / f"kit/{name}.wav", np.concatenate([np.zeros(999 * number), sound]))
    strokes = [struck(band(noise(0.1, seed=n), *[*KIT.values()][n % 3]), 0.02) for n in range(7)]
    write(
        tmp_path / "beat.wav", laid(2, *((0.1 + n / 4, x / (2 + n)) for n, x in enumerate(strokes)))
    )
    return (
        tmp_path / "beat.wav",
        tmp_path / "out.wav",
        "--corpus",
        tmp_path / "kit",
        "--set",
        "one_shot=1",
    )


def played_back(items, frames):
    """Each is a file, its start, end and offset in seconds, its speed and its gain."""
    sound = np.zeros(frames)
    for file, start_s, end_s, offset_s, speed, gain in items:
        original, rate = soundfile.read(file)
        at = np.arange(round(start_s * RATE), min(round(end_s * RATE), frames))
        places = 16 * rate * (offset_s + (at / RATE - start_s) * speed)
        fine = scipy.signal.resample(original, 16 * len(original))
        sound[at] += gain * np.interp(places, np.arange(len(fine)), fine, right=0)
    return sound


@pytest.mark.parametrize("more", [(), ("latency=low",), ("grain_pitch=-3", "output_gain=-6")])
def test_a_cue_list_of_one_shots_plays_back_as_the_render(kit, tmp_path, more):
    out = rendered(*kit, *more, "--tail", "auto", "--cues", tmp_path / "cues.csv")[:, 0]
    rows = rows_of(tmp_path / "cues.csv")
    assert [*rows[0]] == ["start_s", "end_s", "layer", "file", "offset_s", "semitones", "level_db"]
    assert len(rows) == 7 and len({row["file"] for row in rows}) == 3
    assert not any(row["file"][0] in "=+-@" for row in rows)
    items = [
        (row["file"], *(float(row[x]) for x in ("start_s", "end_s", "offset_s")),
         2 ** (float(row["semitones"]) / 12), 10 ** (float(row["level_db"]) / 20))
        for row in rows
    ]  # fmt: skip
    assert db(rms(played_back(items, len(out)) - out) / rms(out)) < -30


def test_a_reaper_project_has_the_same_sound(kit, tmp_path):
    out, items, depth = rendered(*kit, "--cues", tmp_path / "beat.rpp")[:, 0], [], 0
    for key, *words in map(shlex.split, (tmp_path / "beat.rpp").read_text().splitlines()):
        depth += key.startswith("<") - (key == ">")
        items += [{}] * (key == "<ITEM")
        if depth > 2:
            items[-1][key] = words
    assert depth == 0 and len(items) == 7

    def fields(item):
        start_s, length_s = (float(item[key][0]) for key in ("POSITION", "LENGTH"))
        numbers = item["SOFFS"][0], item["PLAYRATE"][0], item["VOLPAN"][2]
        return item["FILE"][0], start_s, start_s + length_s, *map(float, numbers)

    assert db(rms(played_back(map(fields, items), len(out)) - out) / rms(out)) < -30


@pytest.mark.parametrize("search", ["guided", "paper"])
def test_grains_are_listed_in_order_where_their_notes_lie(tmp_path, search):
    write(tmp_path / "scale.wav", scale())
    write(tmp_path / "in.wav", np.concatenate([tone(220 * 2 ** (n / 12), 0.6) for n in (12, 3)]))
    words = "--corpus", tmp_path / "scale.wav", "--set", f"search={search}", "polyphony=1"
    rendered(tmp_path / "in.wav", tmp_path / "out.wav", *words, "--cues", tmp_path / "cues.csv")
    rows = [
        {k: float(v) for k, v in x.items() if k.endswith("_s")}
        for x in rows_of(tmp_path / "cues.csv")
    ]
    assert rows == sorted(rows, key=lambda row: row["start_s"]) and len(rows) < 40
    for time_s, note in ((0.4, 12), (1.0, 3)):
        sounding = [x for x in rows if x["start_s"] <= time_s < x["end_s"]]
        assert note in [(x["offset_s"] + time_s - x["start_s"]) // 0.6 for x in sounding]


@pytest.mark.parametrize(
    "more", [(), ("mix=0.6", "layer/drums/latency=low", "release=500", "master=-3")]
)
def test_stems_add_up_to_the_mix_and_the_rig_routes_the_channels(tmp_path, more):
    words = "--config", lay_out(tmp_path), "--stems", tmp_path / "stems", "--tail", 0.3
    mix = rendered(tmp_path / "both.wav", tmp_path / "out.wav", *words, "--set", "fit=1", *more)
    voice, drums = (
        soundfile.read(tmp_path / f"stems/{x}.wav", always_2d=True)[0] for x in ("voice", "drums")
    )
    assert len(mix) == round(2.3 * RATE) and db(rms(voice + drums - mix) / rms(mix)) < -60
    assert level_db(voice[RATE // 2 : RATE, 0], DRUM_HZ) < -90
    assert level_db(drums[RATE // 2 : RATE, 0], VOICE_HZ) < -90


def test_stems_and_cues_leave_the_mix_as_it_is(tmp_path):
    words = tmp_path / "both.wav", tmp_path / "out.wav", "--config", lay_out(tmp_path)
    more = "--stems", tmp_path / "stems", "--cues", tmp_path / "cues.csv"
    assert np.array_equal(rendered(*words), rendered(*words, *more))
    assert {row["layer"] for row in rows_of(tmp_path / "cues.csv")} == {"voice", "drums"}


def test_an_input_that_lacks_a_channel_is_named_and_the_rest_plays(tmp_path):
    result = command(
        "render", tmp_path / "voice.wav", tmp_path / "out.wav", "--config", lay_out(tmp_path)
    )
    assert "no input channel 2: it has 1, so the input 'pads' is silent" in result.stderr
    assert level_db(soundfile.read(tmp_path / "out.wav", always_2d=True)[0][:, 0], VOICE_HZ) > -1


def test_an_auto_tail_lets_a_one_shot_ring_out_and_fades_what_never_ends(tmp_path):
    write(tmp_path / "bell.wav", struck(sine(800, 3), 0.3))
    words = (
        write(tmp_path / "in.wav", hits(0.3, 0.1)),
        tmp_path / "out.wav",
        "--corpus",
        tmp_path / "bell.wav",
    )
    cut, whole = (rendered(*words, *x, "--set", "one_shot=1") for x in ((), ("--tail", "auto")))
    assert len(cut) == 0.3 * RATE and 1.8 < len(whole) / RATE < 3.3
    assert np.allclose(cut, whole[: len(cut)], atol=1e-4) and np.abs(whole[-100:]).max() < 2e-3
    drone = rendered(*words, "--tail", "250 ms", "--set", "drone=1")
    assert rms(drone[-5000:-1000]) > 0.01 > np.abs(drone[-10:]).max()


def test_a_render_that_fails_leaves_every_earlier_file(tmp_path, small_disk):
    words = "--config", lay_out(tmp_path), "--stems", small_disk, "--cues", tmp_path / "cues.csv"
    rendered(write(tmp_path / "short.wav", np.ones((999, 2)) / 9), tmp_path / "out.wav", *words)
    before = {x: x.read_bytes() for x in tmp_path.rglob("*") if x.is_file()}
    result = command("render", tmp_path / "both.wav", tmp_path / "out.wav", *words, "--tail", 3)
    assert result.returncode == 1 and "space" in result.stderr
    assert before == {x: x.read_bytes() for x in tmp_path.rglob("*") if x.is_file()}
