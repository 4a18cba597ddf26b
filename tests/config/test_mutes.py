"""Mute and solo rules, and rolling layers, as presets hold them."""

import fnmatch
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from concat_server.config.knobs import Knobs, merged_turns
from concat_server.config.mutes import FileNames, Mutes
from concat_server.config.presets.params_editing import with_rules
from concat_server.config.presets.preset import read_preset
from concat_server.daemon.recording.wav_writer import WavWriter
from concat_server.errors import ConcatError
from tests.support.command import command
from tests.support.signals import tone, write

FILES = ["/a/kick.wav", "/a/kick 2.wav", "/b/kick.wav", "/b/hat.flac", "/b/hat.wav", "live"]
PATTERNS = [
    "*",
    "k*",
    "*.wav",
    "kick",
    "kick.wav",
    "hat",
    "hat.wav",
    "b/",
    "a/kick.wav",
    "live",
    "h?t*",
]
MOVES = st.lists(st.tuples(st.sampled_from(PATTERNS), st.booleans()), max_size=8)


def is_named(file, pattern):
    name = file.rpartition("/")[2]
    if "/" in pattern:
        return f"/{pattern}" in file
    return fnmatch.fnmatch(name, pattern) or fnmatch.fnmatch(name.partition(".")[0], pattern)


@given(moves=MOVES)
def test_each_file_is_as_the_last_move_that_named_it_left_it(moves):
    knobs, merged, names = Knobs(), {}, FileNames(FILES)
    for pattern, is_on in moves:
        knobs = knobs.changed(turn := {f"mute/{pattern}": int(is_on)})
        merged = merged_turns(merged, turn)
    wanted = [[False, *(on for p, on in moves if is_named(file, p))][-1] for file in FILES]
    restored = Knobs(mutes=Mutes((("h*", True),))).changed(knobs.mutes.as_turns())
    for way in (knobs, Knobs().changed(merged), restored):
        assert way.mutes.silenced(names).tolist() == wanted


TAKE = "a 2026-03-01 20.15.04"
NAMES = st.text("ab.", min_size=1, max_size=3).map(lambda name: f"a{name}".rstrip("."))
ANY_FILES = st.lists(
    st.tuples(
        st.sampled_from(["/a/", "/a.b/", "/b/a/"]),
        NAMES | st.just(TAKE),
        st.sampled_from(["", ".b", ".wav"]),
    ).map("".join),
    min_size=8,
    max_size=20,
)
ANY_PATTERN = st.lists(
    st.sampled_from(["a", "a", "a", "b", ".b", ".wav", "*", "?", "/", TAKE]), min_size=1, max_size=3
).map("".join)


@settings(max_examples=400)
@given(files=ANY_FILES, moves=st.lists(st.tuples(ANY_PATTERN, st.booleans()), max_size=8))
def test_dropping_overridden_rules_changes_nothing_in_any_corpus(files, moves):
    names, mutes, wanted = FileNames(files), Mutes(), np.zeros(len(files), bool)
    for pattern, is_on in moves:
        mutes, wanted[names.matching(pattern)] = mutes.turned("mute", pattern, is_on), is_on
        assert mutes.silenced(names).tolist() == wanted.tolist()
        assert mutes.is_on("mute", pattern) == is_on
    restored = Knobs().changed(Mutes(tuple(moves)).as_turns())
    assert restored.mutes.silenced(names).tolist() == wanted.tolist()


@pytest.mark.parametrize(
    ("moves", "muted"),
    [
        ({"snare.rim": 1, "snare": 1}, ["snare.wav", "snare.rim.wav"]),
        ({"snare.rim": 1, "snare": 0}, ["snare.rim.wav"]),
        ({"hat*": 1, "hat?": 0}, ["hat.wav", "hat open.wav"]),
        ({"hat": 1, "*.wav": 0}, []),
        ({"*.wav": 1, "snare.rim": 0, "h*": 0}, ["snare.wav"]),
    ],
)
def test_a_move_leaves_alone_the_files_that_it_does_not_name(moves, muted):
    files = ["snare.wav", "snare.rim.wav", "hat.wav", "hat1.wav", "hat open.wav"]
    mutes = Knobs().changed({f"mute/{pattern}": on for pattern, on in moves.items()}).mutes
    assert [*itertools.compress(files, mutes.silenced(FileNames(files)))] == muted


@pytest.mark.parametrize("pattern", ["kick", "kick.wav", "k*", "a/kick.wav"])
def test_a_mute_that_is_undone_leaves_no_rule(pattern):
    before = Mutes((("hat*", True), ("b/snare.wav", True)))
    assert before.turned("mute", pattern, True).turned("mute", pattern, False) == before


@pytest.mark.parametrize("kind", ["mute", "solo"])
def test_a_take_is_muted_or_soloed_as_the_rolling_layer_that_it_holds_still(tmp_path, kind):
    mutes = Mutes().turned(kind, "live", True)
    takes = [WavWriter(tmp_path, layer, 48_000) for layer in ("live", "live", "lively")]
    for take in takes:
        take.close()
    names = FileNames(["live", *(str(take.path) for take in takes), "/kit/live kick.wav"])
    assert mutes.flags(kind, names).tolist() == [True, True, True, False, False]


@pytest.mark.parametrize(
    "text",
    [
        "corpus: a.wav  # mine\n",
        "corpus: a.wav\nmute:\n  - old\n  - except: x\n# mine\nparams: {fit: 1}\n",
        "mute: old  # mine\r\ncorpus: a.wav\r\n",
        "mute:\nsolo: [x]\ncorpus: a.wav # mine",
        "{corpus: a.wav}  # mine",
    ],
)
def test_rules_are_saved_into_any_layout_and_keep_its_comments(tmp_path, text):
    write(tmp_path / "a.wav", tone(300))
    rules = {"mute": (("*", True), ('é "x": [1].wav', False)), "solo": (("808", True),)}
    (path := tmp_path / "p.yaml").write_bytes(with_rules(text, rules, path).encode())
    assert read_preset(path).rules == rules and "# mine" in path.read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("corpus: {rolling: 500 s}", "from 1 to 120"),
        ("corpus: {rolling: 5, path: a.wav}", "takes no 'path'"),
        ("corpus: [{rolling: 5}, {layer: live, path: a.wav}]", "holds nothing else"),
        ("corpus: a.wav\nparams: {mute/a: 1}", "under 'mute:'"),
        ("corpus: a.wav\nmute: [{only: a}]", "unknown key 'only'"),
    ],
)
def test_mistakes_are_named(tmp_path, text, cause):
    (path := tmp_path / "p.yaml").write_text(text)
    with pytest.raises(ConcatError, match=rf"p.yaml:\d: .*{cause}"):
        read_preset(path)


def test_check_and_render_warn_of_strays_and_of_silence(tmp_path):
    sample = write(tmp_path / "a.wav", tone(300))
    (path := tmp_path / "p.yaml").write_text("corpus: a.wav\nmute: a\nsolo: gong*\n")
    for words in (["check", path], ["render", sample, tmp_path / "out.wav", "--preset", path]):
        result = command(*words)
        assert "solo 'gong*' matches no file" in result.stderr + result.stdout
        assert "every file is muted" in result.stderr + result.stdout
    result = command(
        "render", sample, tmp_path / "out.wav", "--preset", path, "--set", "mute/a.wav=0"
    )
    assert "silent" not in result.stderr
    path.write_text("corpus: {rolling: 0:30}\n")
    assert [command(verb, path).returncode for verb in ("check", "prepare")] == [0, 0]
