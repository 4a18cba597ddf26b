"""Mute and solo rules, and rolling layers, as presets hold them."""

import fnmatch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from concat_server.config.knobs import Knobs, merged_turns
from concat_server.config.mutes import FileNames, Mutes
from concat_server.config.presets.params_editing import with_rules
from concat_server.config.presets.preset import read_preset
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
