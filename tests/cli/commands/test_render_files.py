"""`render`: what it writes, what it leaves alone, and the command lines that it understands."""

import json
import os
import tracemalloc

import numpy as np
import pytest
import soundfile

from concat_server import Concatenator
from concat_server.cli.commands import render
from tests.support.command import command
from tests.support.signals import RATE, db, noise, peak_hz, rms, tone, write
from tests.support.systems import CAN_LINK


@pytest.fixture(autouse=True)
def studio(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, hz in (("bees/a", 300), ("bees/b", 600), ("song1", 300), ("song2", 600)):
        write(tmp_path / f"{name}.wav", tone(hz, 0.6))


def rendered(*words):
    result = command("render", *words)
    assert result.returncode == 0, result.stderr
    return result


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*.*")}


def test_only_our_own_untouched_result_is_replaced(tmp_path):
    song2 = (tmp_path / "song2.wav").read_bytes()
    assert (
        "song2.wav was there already"
        in rendered("song1.wav", "song2.wav", "--corpus", "bees").stderr
    )
    (aside,) = tmp_path.glob("song2 (*).wav")
    assert aside.read_bytes() == song2
    assert not rendered("song1.wav", "song2.wav", "--corpus", "bees").stderr
    edited = write(tmp_path / "song2.wav", noise(0.3)).read_bytes()
    rendered("song1.wav", "song2.wav", "--corpus", "bees")
    assert {path.read_bytes() for path in tmp_path.glob("song2 (*.wav")} == {song2, edited}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("song1.wav bees/a.wav --corpus bees", "would overwrite"),
        ("song1.wav link.wav --corpus bees", "would overwrite"),
        ("song1.wav twin.wav --corpus bees", "would overwrite"),
        ("song1.wav song2.wav --presets . --preset bees", "would overwrite"),
        ("song1.wav song2.wav --into . --corpus bees", "would overwrite"),
        ("song1.wav o.wav --grains song1.wav --corpus bees", "would overwrite"),
        ("song1.wav o.wav --grains o.wav --corpus bees", "named for two"),
        ("song1.wav --corpus bees/a.wav bees/b.wav bees/b.wav", "could be the OUTPUT"),
        ("song1.wav song2.wav o.wav --corpus bees", "add --into"),
        ("--corpus bees/a.wav bees/b.wav song1.wav out/", "where the corpus ends"),
        ("song1.wav o.flac --bits float --corpus bees", ".flac has only 16, 24"),
        ("bees.yaml song2.wav --corpus bees", "not audio"),
        ("song1.wav o.wav", "give --preset, --corpus or --config"),
        ("song1.wav o.wav --corpus bees --set fit 0.5", "takes NAME=VALUE"),
    ],
)
def test_a_refusal_changes_nothing(tmp_path, line, cause):
    (os.symlink if CAN_LINK else os.link)("bees/a.wav", "link.wav")
    os.link("song1.wav", "twin.wav")
    (tmp_path / "bees.yaml").write_text("corpus: bees")
    (tmp_path / "other.yaml").write_text("corpus: song2.wav")
    before = contents(tmp_path)
    result = command("render", *line.split())
    assert result.returncode
    assert cause in result.stderr
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "line",
    [
        "song1.wav o.wav --corpus bees/a.wav bees/b.wav --set fit=0.5 polyphony=2",
        "--corpus bees/a.wav bees/b.wav song1.wav o.wav --set fit=50% --set polyphony=2",
        "--set fit=0.5 polyphony=2 song1.wav o.wav --corpus bees/a.wav --corpus bees/b.wav",
        "--corpus bees song1.wav --set fit=0.5 polyphony=2 o.wav",
        "song1.wav --set polyphony=2 fit=0.5 --corpus bees/*.wav o.wav",
    ],
)
def test_flags_and_files_come_in_any_order(tmp_path, line):
    rendered("song1.wav", "plain.wav", "--corpus", "bees", "--set", "fit=0.5", "polyphony=2")
    rendered(*line.split())
    assert (tmp_path / "o.wav").read_bytes() == (tmp_path / "plain.wav").read_bytes()


def test_a_batch_loads_once_and_goes_on_past_a_bad_file(tmp_path, monkeypatch):
    loads, build = [], render.build_with_bar
    monkeypatch.setattr(render, "build_with_bar", lambda *a: loads.append(a) or build(*a))
    write(tmp_path / "more/song1.flac", tone(600, 0.5))
    (tmp_path / "more/bad.wav").write_text("no")
    result = command("render", "song?.wav", "more", "--into", "out", "--corpus", "bees", "--json")
    assert (result.returncode, len(loads)) == (1, 1)
    assert "bad.wav" in result.stderr
    assert "1 of 4 files" in result.stderr
    names = [os.path.join("out", f"{name}.wav") for name in ("song1", "song2", "song1 (2)")]
    assert [*json.loads(result.stdout)["files"]] == names
    assert [peak_hz(soundfile.read(n)[0][:, 0]) for n in names] == pytest.approx(
        [300, 600, 600], abs=9
    )
    rendered("song2.wav", "alone.wav", "--corpus", "bees")
    assert (tmp_path / "alone.wav").read_bytes() == (tmp_path / names[1]).read_bytes()
    rendered("--corpus", "bees", "song1.wav", "song2.wav", "flacs/", "--format", "flac")
    assert sorted(contents(tmp_path / "flacs")) == ["song1.flac", "song2.flac"]


@pytest.mark.parametrize(
    ("bits", "subtype"), [("16", "PCM_16"), ("24", "PCM_24"), ("float", "FLOAT")]
)
def test_bit_depth(bits, subtype):
    rendered("song1.wav", "fine.wav", "--corpus", "bees")
    rendered("song1.wav", "o.wav", "--corpus", "bees", "--bits", bits)
    assert soundfile.info("o.wav").subtype == subtype
    error = soundfile.read("o.wav")[0] - soundfile.read("fine.wav")[0]
    assert np.abs(error).max() <= 1.5 * 2.0 ** -(23 if bits == "float" else int(bits) - 1)


def test_a_long_sound_is_never_held_whole(tmp_path):
    """Counted in allocations, which do not depend on the machine."""

    def peak_bytes(seconds):
        write(tmp_path / "in.wav", np.zeros((seconds * 8000, 2), np.float32), 8000)
        tracemalloc.start()
        rendered("in.wav", "o.wav", "--corpus", "bees", "--grains", "g.npz")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(1)
    assert peak_bytes(100) - peak_bytes(50) < 50 * 8000 * 2 * 4 / 4
    grains = np.load("g.npz")
    assert len(grains["level"]) * grains["hop"] == pytest.approx(50 * 8000, abs=1000)


def test_modulation_keeps_to_the_file_s_bars_and_the_api_agrees(tmp_path):
    route = "{to: output_gain, shape: square, beats: 2, depth: 0.1}"
    (tmp_path / "p.yaml").write_text(f"corpus: bees\nparams: {{tempo: 240}}\nmodulation: [{route}]")
    sound = tone(300, 1.2, level=0.05)
    write(tmp_path / "in.wav", sound)
    rendered("in.wav", "plain.wav", "--corpus", "bees")
    rendered("in.wav", "o.wav", "--preset", "p.yaml")
    plain, swung = (soundfile.read(name)[0][:, 0] for name in ("plain.wav", "o.wav"))
    beats = [slice(round((n + 0.15) * RATE / 4), round((n + 0.98) * RATE / 4)) for n in range(4)]
    gains_db = [db(rms(swung[beat]) / rms(plain[beat])) for beat in beats]
    assert gains_db == pytest.approx([10.4, -10.4] * 2, abs=0.5)
    player = Concatenator(preset="p.yaml", rate=RATE)
    played = np.concatenate([player.process(block) for block in np.array_split(sound, 37)])
    assert np.array_equal(played[player.latency :, 0], swung[: -player.latency].astype("f"))
    assert player.get("output_gain") == 0


def test_a_follower_hears_the_input(tmp_path):
    route = "{to: output_gain, source: follower, depth: -0.2, floor_db: -30, ceiling_db: -12}"
    (tmp_path / "p.yaml").write_text(f"corpus: bees\nmodulation: [{route}]")
    write(tmp_path / "in.wav", np.concatenate([tone(300, 0.6, level=0.02), tone(300, 0.6)]))
    rendered("in.wav", "plain.wav", "--corpus", "bees")
    rendered("in.wav", "o.wav", "--preset", "p.yaml")
    plain, ducked = (soundfile.read(name)[0] for name in ("plain.wav", "o.wav"))
    spans = [slice(round(s * RATE), round((s + 0.2) * RATE)) for s in (0.2, 0.8)]
    assert [db(rms(ducked[s]) / rms(plain[s])) for s in spans] == pytest.approx([0, -20.8], abs=0.5)


def test_a_silent_result_and_a_damaged_input_are_remarked_on(tmp_path):
    said = rendered("song1.wav", "o.wav", "--corpus", "bees", "--set", "layer/main=0").stderr
    assert "can only be silent: every layer that has sound is at 0" in said
    assert (
        "o.wav is silent"
        in rendered("song1.wav", "o.wav", "--corpus", "bees", "--set", "gate=-3").stderr
    )
    (tmp_path / "cut.wav").write_bytes((tmp_path / "song1.wav").read_bytes()[:50_000])
    assert "cut.wav is cut short" in rendered("cut.wav", "o.wav", "--corpus", "bees").stderr


def test_a_full_disk_leaves_the_earlier_result(tmp_path, small_disk):
    rendered("song1.wav", small_disk / "o.wav", "--corpus", "bees")
    before = contents(small_disk)
    write(tmp_path / "long.wav", tone(300, 4))
    result = command("render", "long.wav", small_disk / "o.wav", "--corpus", "bees")
    assert (result.returncode, "No space left" in result.stderr) == (1, True)
    assert contents(small_disk) == before
