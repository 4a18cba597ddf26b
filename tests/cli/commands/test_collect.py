"""A set, carried elsewhere."""

import io
import os
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import soundfile

from concat_server.config.collecting.collection import of_rig
from concat_server.config.collecting.writing import zipped
from concat_server.config.mutes import FileNames, Mutes
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.preset import read_preset
from concat_server.config.rig.rig import read_rig
from tests.support.command import command
from tests.support.signals import noise, tone, write
from tests.support.systems import IS_WINDOWS

BASE = """corpus: ../../unused.wav
params: {fit: 0.4, layer/main: 0.9}
modulation: [{to: fit, shape: ramp, depth: 0.1}]
"""
VERSE = """# For the second song.
extends: ../base
corpus:
  - {path: '%s', exclude: loops, gain: -3 dB, layer: kit}  # Dry.
  - {path: ../../b/drums/*1.wav, pitch_shifts: [2], start: 0.05}
  - {layer: live}
takes: {live: takes/live.wav}
mute: [drums/hat*]
answers: [{play: kick*, examples: [../../boom.wav], note: 36}]
layers: {kit: {params: {polyphony: 2}}}
"""
RIG = """presets: presets
set_list: [verse, knobs]  # In order.
audio: {loop: ../in.wav}
library: {recordings: ~/Music/gigs}
midi: {learned: ../learned.yaml}
"""


def sounds(folder, *names):
    for number, name in enumerate(names):
        write(folder / name, tone(200 + 37 * number, 0.3) + noise(0.3, level=0.01, seed=number))


def contents(folder):
    return {
        x.relative_to(folder).as_posix(): x.read_bytes() for x in folder.rglob("*") if x.is_file()
    }


def collected(*words):
    result = command("collect", *words)
    assert result.returncode == 0, result.stderr
    return result


def as_played(preset):
    """Each sample's sound, its treatment, and whether it is muted."""
    names = FileNames([str(sample.path) for sample in preset.samples])
    silenced = Mutes(**preset.rules).silenced(names)
    answered = [names.matching(answer.play).tolist() for answer in preset.answers or ()]
    return [(x.path.read_bytes(), x[1:6]) for x in preset.samples], silenced.tolist(), answered


@pytest.fixture
def home(tmp_path):
    home = tmp_path / "home"
    sounds(
        home, "a/drums/kick.wav", "a/drums/hat.wav", "a/drums/more/tom.wav", "a/drums/loops/x.wav",
        "b/drums/kick1.wav", "b/drums/tom1.wav", "b/drums/tom2.wav", "unused.wav", "boom.wav",
        "in.wav", "rig/presets/takes/live.wav",
    )  # fmt: skip
    for name, text in {
        "a/drums/notes.txt": "", "rig/base.yaml": BASE, "rig/rig.yaml": RIG,
        "rig/presets/verse.yaml": VERSE % (home / "a/drums"),
        "rig/presets/knobs.yaml": "{params: {fit: 1}}", "rig/presets/stray.yaml": "corpus: gone",
        "learned.yaml": "version: 1\nmap: [{cc: 3, to: mute/a/drums/kick}]\n",
    }.items():  # fmt: skip
        (home / name).write_text(text)
    return home


def test_a_rig_plays_the_same_after_a_move_with_the_originals_gone(home, tmp_path):
    def rendered(rig):
        result = command("render", tmp_path / "in.wav", tmp_path / "out.wav", "--config", rig)
        assert result.returncode == 0, result.stderr
        return soundfile.read(tmp_path / "out.wav")[0]

    write(tmp_path / "in.wav", noise(1))
    before, sound = contents(home), rendered(home / "rig/rig.yaml")
    assert "left out stray" in collected(home / "rig/rig.yaml", tmp_path / "new/set").stderr
    assert contents(home) == before
    shutil.rmtree(home)
    moved = (tmp_path / "new/set").rename(tmp_path / "My Set (on tour) é")
    assert sound.any() and np.array_equal(rendered(moved / "rig.yaml"), sound)
    names = sorted(x.stem for x in moved.rglob("*.wav"))
    assert names == ["boom", "hat", "in", "kick", "kick1", "live", "tom", "tom1"]
    rig, text = read_rig(moved / "rig.yaml"), (moved / "presets/verse.yaml").read_text()
    assert rig.audio.loop.is_file() and rig.library.recordings == moved / "recordings"
    assert (
        "cc: 3" in rig.midi.learned.read_text()
        and "# In order." in (moved / "rig.yaml").read_text()
    )
    assert "# For the second song." in text and "# Dry." in text and len(text.splitlines()) < 22
    assert command("check", moved / "rig.yaml").returncode == 0


def test_a_preset_goes_into_an_empty_folder_and_builtin_sounds_stay_built_in(home, tmp_path):
    (tmp_path / "stick/.Trashes").mkdir(parents=True)
    collected(home / "rig/presets/verse.yaml", tmp_path / "stick")
    old, new = (read_preset(x / "verse.yaml") for x in (home / "rig/presets", tmp_path / "stick"))
    assert as_played(new) == as_played(old) and new.answers == old.answers
    assert (new.values, new.modulation) == (old.values, old.modulation)
    collected("mallets", tmp_path / "built in")
    assert sorted(contents(tmp_path / "built in")) == ["COLLECTED.txt", "mallets.yaml"]


@pytest.mark.skipif(IS_WINDOWS, reason="it cannot hold these names")
def test_names_that_clash_or_that_windows_refuses(tmp_path):
    odd = "Kick.wav", "kick.wav", "con.wav", "a:b?.wav", "a_b_.wav", "end./x.wav", "END/x.wav"
    odd += "e\u0301.wav", "\xe9.wav", f"{'deep folder/' * 25}{'long' * 60}.wav", 'q"\\.wav'
    sounds(tmp_path / "home/kit", *odd)
    (tmp_path / "home/kit/con.wav").rename(
        os.fsdecode(os.fsencode(tmp_path) + b"/home/kit/\xff.wav")
    )
    sounds(tmp_path / "home/kit", "con.wav")
    (tmp_path / "home/kit/torn.wav").write_bytes(b"RIFF")
    text = "corpus: kit\nmute: [con, 'a:b*', end./]\nsolo: [kick]\n"
    text += "answers: [{play: kick.wav}, {play: con}]"
    for name in ("aux", "Why?", "why_"):
        (tmp_path / f"home/{name}.yaml").write_text(text)
    (rig := tmp_path / "rig.yaml").write_text(
        "presets: home\npreset: aux\n"
        "midi: {map: [{cc: 1, to: preset, value: 'Why?'}, {cc: 2, to: mute/con}]}"
    )
    assert "torn.wav" in collected(rig, tmp_path / "set").stderr
    (tmp_path / "home/kit/torn.wav").unlink()
    paths = [*contents(tmp_path / "set")]
    assert len({path.casefold() for path in paths}) == len(paths) == len(odd) + 6
    for path in paths:
        assert len(path) < 200 and not re.search(r'(?i)[:*?"<>|\\]|[. ](/|$)|/(con|aux)\.', path)
    new = read_rig(tmp_path / "set/rig.yaml")
    names = PresetFolder(new.presets, new.set_list).names()
    assert names == ["_aux", "Why_ 2", "why_"] and new.preset == "_aux"
    assert new.midi.map[0].targets[0].value == "Why_ 2"
    copy = read_preset(new.presets / "_aux.yaml")
    assert as_played(copy) == as_played(read_preset(tmp_path / "home/aux.yaml"))
    files = FileNames([str(sample.path) for sample in copy.samples])
    (muted,) = files.matching(new.midi.map[1].targets[0].name.removeprefix("mute/"))
    assert Path(files.files[muted]).name == "_con.wav"


@pytest.mark.parametrize(
    ("folder", "gone", "cause"),
    [("home/b", "", "is not empty"), ("home/a/drums/set", "", "lies among the samples"),
     ("set", "rig/presets/takes/live.wav", "no such file"), ("home/in.wav", "", "cannot write")],
)  # fmt: skip
def test_a_refusal_names_the_cause_and_writes_nothing(home, tmp_path, folder, gone, cause):
    if gone:
        (home / gone).unlink()
    before = sorted(tmp_path.rglob("*"))
    result = command("collect", home / "rig/rig.yaml", tmp_path / folder)
    assert (
        result.returncode == 1 and cause in result.stderr and sorted(tmp_path.rglob("*")) == before
    )


@pytest.mark.parametrize("count", [4, 200])
def test_a_full_disk_is_left_as_it_was(tmp_path, small_disk, count):
    """Many small files take more than their sizes, so that one fills up half way."""
    for number in range(count):
        write(tmp_path / f"kit/{number}.wav", noise(2 if count == 4 else 0.024, seed=number))
    (tmp_path / "kit.yaml").write_text("corpus: kit")
    result = command("collect", tmp_path / "kit.yaml", small_disk / "set")
    assert result.returncode == 1 and ("free" if count == 4 else "No space") in result.stderr
    assert not [*small_disk.iterdir()]


def test_the_zip_holds_the_same(home, tmp_path):
    collected(home / "rig/rig.yaml", tmp_path / "set")
    with zipfile.ZipFile(
        io.BytesIO(b"".join(zipped(of_rig(home / "rig/rig.yaml"), "set")))
    ) as archive:
        archive.extractall(tmp_path / "unpacked")
    assert contents(tmp_path / "unpacked/set") == contents(tmp_path / "set")
