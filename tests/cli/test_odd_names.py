"""Names that look like numbers, run long, hold control characters or are the system's own."""

import logging
import sys

import pytest

from concat_server.cli import logs, options
from concat_server.cli.commands import send
from concat_server.cli.main import parse
from concat_server.config.presets.folder import PresetFolder
from concat_server.corpus.sources import Source, find_samples
from tests.support.command import command
from tests.support.daemon import Daemon, run
from tests.support.signals import tone, write
from tests.support.systems import not_on_windows

LITTER = ["$RECYCLE.BIN/S-1-5", "$Recycle.Bin", "System Volume Information", "lost+found"]
LITTER += ["__MACOSX/Kit", "@eaDir", "#recycle", "FOUND.000", "RECYCLER"]
long_paths = not_on_windows("paths of over 260 letters by default")


def test_what_systems_leave_on_a_drive_is_no_preset_and_no_sample(tmp_path):
    for number, folder in enumerate(LITTER):
        write(tmp_path / ("Drums" if number == 1 else "") / folder / "junk.wav", tone(300, 0.1))
    for folder in ("Drums", "Recycled"):
        write(tmp_path / folder / "kick.wav", tone(300, 0.1))
    assert command("init", tmp_path).returncode == 0
    assert PresetFolder(tmp_path / "presets").names() == ["Drums", "Recycled"]

    def found(path):
        return [sample.path.name for sample in find_samples([Source(path, folder=tmp_path)])]

    for path in (".", "*", "**/*.wav", "*/*.wav"):
        assert found(path) == ["kick.wav"] * 2, path
    assert found("lost+found") == ["junk.wav"]


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("preset 007", ["007"]), ("preset 7", [7]), ("preset 1.10", ["1.10"]),
        ("morph/presets 01 2", ["01", 2]), ("save_as 0", ["0"]), ("save_as 1e3", ["1e3"]),
        ("solo 1.1 0", ["1.1", 0]), ("mute 1_0 1", ["1_0", 1]), ("sample 1 02", [1, "02"]),
        ("capture 08 02", [8, "02"]), ("sample_clear 02", ["02"]), ("note 060 0.50", [60, 0.5]),
    ],
)  # fmt: skip
def test_send_keeps_a_name_as_it_was_typed(monkeypatch, line, values):
    sent = []
    for way in ("_set_or_ask", "_command"):
        monkeypatch.setattr(send, way, lambda _udp, _address, values: sent.append(values))
    assert command("send", *line.split()).returncode == 0
    assert repr(sent) == repr([values])


def test_names_of_digits_are_saved_chosen_and_muted(tmp_path):
    write(tmp_path / "kit/01.flac", tone(300))
    (tmp_path / "kit.yaml").write_text("corpus: kit\n")
    with Daemon("--backend", "file", "--presets", tmp_path) as daemon:

        def sent(*words):
            result = command("send", "--osc-port", daemon.port, *words)
            return (result.stdout + result.stderr).strip()

        assert sent("save_as", "007") == f"saved {tmp_path / '007.yaml'}"
        assert [sent("preset", name) for name in ("kit", "007", "1")] == ["kit", "007", "kit"]
        assert sent("mute", "01", 1) == ""


def test_set_goes_on_through_patterns_and_keeps_their_order():
    settings = ["mute/a=1", "fit=0.5", "mute/*hat*=1", "solo/b=c (2).wav=1", "mute/a=0"]
    args = parse(["render", "--set", *settings, "in.wav", "out.wav"])
    assert (args.input, args.output, args.more) == ("in.wav", "out.wav", [])
    wanted = [("mute/*hat*", 1), ("solo/b=c (2).wav", 1), ("mute/a", 0)]
    assert [*options.faders(args).items()] == wanted


@long_paths
def test_init_shortens_names_that_leave_no_room(tmp_path):
    for last in "ab":
        write(tmp_path / ("é" * 126 + last) / f"{last}.wav", tone(300, 0.1))
    for _ in range(2):
        assert command("init", tmp_path).returncode == 0
    presets = PresetFolder(tmp_path / "presets")
    assert [presets.read(name).samples[0].path.stem for name in presets.names()] == ["a", "b"]


@long_paths
def test_render_finds_room_in_the_longest_names(tmp_path, scale_file):
    stem = "x" * 251
    inputs = [write(tmp_path / folder / f"{stem}.wav", tone(300, 0.2)) for folder in "ab"]
    words = ["--into", tmp_path / "out", "--format", "flac", "--corpus", scale_file]
    assert command("render", *inputs, *words).returncode == 0
    assert len([*tmp_path.glob("out/x*.flac")]) == 2
    before = inputs[1].read_bytes()
    assert command("render", *inputs, "--corpus", scale_file).returncode == 0
    assert [path.read_bytes() for path in tmp_path.glob("b/x* (*).wav")] == [before]


@pytest.mark.parametrize(
    "line",
    [
        "init LONG", "init . --into LONG", "check LONG", "prepare LONG", "export LONG",
        "render LONG out.wav --corpus in.wav", "render in.wav LONG --corpus in.wav",
        "render LONG --into out --corpus in.wav", "render in.wav --into LONG --corpus in.wav",
    ],
)  # fmt: skip
def test_a_name_that_is_too_long_is_an_error_of_one_line(tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "in.wav", tone(300, 0.1))
    result = command(*line.replace("LONG", "x" * 300 + ".wav").split())
    assert result.returncode == 1 and "x" * 300 in result.stderr
    assert len(result.stderr.splitlines()) == 1


@not_on_windows("control characters in names")
def test_control_characters_reach_no_terminal(tmp_path):
    name = "a\x1b[2J\nerror: b"
    write(tmp_path / name / "good.wav", tone(300, 0.2))
    (tmp_path / name / f"{name}.wav").write_text("not sound")
    heard, out = tmp_path / name / "good.wav", tmp_path / f"{name}.flac"
    for words in (["check", heard.parent], ["render", heard, out, "--corpus", heard.parent]):
        said = (result := run(*words)).stdout + result.stderr
        assert r"a\x1b[2J\nerror: b.wav" in said and "\x1b" not in said and "\nerror" not in said
    assert "\x1b" not in command("init", heard.parent).stdout
    assert PresetFolder(heard.parent / "presets").names() == ["a [2J error: b"]


def test_a_traceback_keeps_its_lines():
    try:
        raise ValueError("cause")
    except ValueError:
        record = logging.LogRecord("", logging.ERROR, "", 0, "a\n%s", ("\r",), sys.exc_info())
    lines = logs._JournalFormatter().format(record).splitlines()
    assert (lines[0], lines[-1]) == (r"<3>a\n\r", "<3>ValueError: cause")
