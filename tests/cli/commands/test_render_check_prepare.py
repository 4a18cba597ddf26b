import json
import os
import subprocess

import numpy as np
import pytest
import soundfile

from concat_server.cli.main import COMMANDS
from concat_server.cli.progress import build_with_bar
from concat_server.config.presets.preset import read_preset
from concat_server.corpus.manifest import open_corpus
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import Settings
from concat_server.offline.render import render
from tests.support.daemon import COMMAND, run
from tests.support.signals import db, noise, peak_hz, rms, tone, write
from tests.support.systems import not_on_windows


@pytest.fixture
def source(tmp_path):
    return write(tmp_path / "in.wav", tone(392, 1.1, 32_000, 0.1), 32_000)


def test_render(tmp_path, source, scale_file):
    def rendered(name, *words):
        result = run("render", source, tmp_path / name, "--corpus", scale_file, *words)
        assert result.returncode == 0, result.stderr
        return result.stdout, (tmp_path / name).read_bytes()

    report, first = rendered("a.wav", "--json", "--grains", tmp_path / "g.npz", "--seed", 1)
    assert json.loads(report).keys() >= {"hop_ms_mean", "hop_ms_p99", "cpu_per_audio_second"}
    sound, rate = soundfile.read(tmp_path / "a.wav")
    assert (rate, len(sound)) == (32_000, 35_200)
    assert peak_hz(sound[:, 0], rate) == pytest.approx(392, rel=0.02)
    assert 0.03 < rms(sound) < 0.1
    grains = np.load(tmp_path / "g.npz")
    assert grains["position"].shape == grains["gain"].shape == grains["level"].shape
    assert grains["level"].shape[1] == 5
    assert (np.diff(grains["position"], axis=0) == grains["hop"]).any()
    assert rendered("b.wav", "--seed", 1)[1] == first
    assert rendered("c.wav", "--seed", 2)[1] != first


@not_on_windows("pseudo-terminals")
def test_render_shows_a_bar_on_a_terminal(tmp_path, source, presets):
    ours, theirs = os.openpty()
    words = [*COMMAND, "render", source, tmp_path / "a.flac", "--preset", presets / "low.yaml"]
    process = subprocess.Popen(words, stderr=theirs, env={**os.environ, "TERM": "xterm"})
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal, pytest.raises((OSError, EOFError)):
        while chunk := terminal.read(4096):
            shown += chunk
        raise EOFError
    assert process.wait() == 0
    assert b"Rendering" in shown
    assert b"100%" in shown


@pytest.mark.parametrize(
    ("output", "words", "cause"),
    [
        ("in.wav", [], "would overwrite the input"),
        ("out.xyz", [], "use an extension such as .wav"),
        ("gone/out.wav", [], "No such file or directory"),
        ("out.wav", ["--set", "fit"], "--set takes NAME=VALUE"),
        ("out.wav", ["--set", "polyphony=17"], "polyphony must be 1 to 16"),
    ],
)
def test_render_refuses_before_it_writes(tmp_path, source, scale_file, output, words, cause):
    result = run("render", source, tmp_path / output, "--corpus", scale_file, *words)
    assert result.returncode == 1
    assert cause in result.stderr
    assert result.stderr.count("\n") == 1
    assert list(tmp_path.iterdir()) == [source]


def test_check(tmp_path, presets):
    (tmp_path / "rig.yaml").write_text(f"presets: {presets}\nset_list: [low, high]\n")
    assert run("check", presets / "low.yaml", tmp_path / "rig.yaml").returncode == 0
    result = run("check", presets / "x-unknown.yaml", presets / "low.yaml")
    assert result.returncode == 1
    assert "x-unknown.yaml:3: unknown parameter 'poliphony'" in result.stderr


def test_prepare_fills_the_cache(tmp_path, presets, scale_file):
    env = {**os.environ, "XDG_CACHE_HOME": str(tmp_path)}
    result = run("prepare", "low", scale_file, "--presets", presets, "--rate", 48_000, env=env)
    assert result.returncode == 0
    assert len(list(tmp_path.glob("concat-server/corpora/*"))) == 2


@pytest.mark.parametrize("command", COMMANDS)
def test_help(command):
    assert COMMANDS[command].split()[0] in run(command, "--help").stdout


@pytest.mark.parametrize(
    ("options", "gain_db"), [("gain: -12", -12), ("gain: 6", 6), ("normalise: no", -6)]
)
def test_a_source_s_gain_is_heard(tmp_path, options, gain_db):
    write(tmp_path / "a.wav", tone(440, 2))

    def level(options):
        (tmp_path / "p.yaml").write_text(f"corpus: {{path: a.wav, {options}}}")
        (built,) = build_with_bar(read_preset(tmp_path / "p.yaml"), lambda _: analysis).values()
        return rms(
            render(tone(440, level=0.1)[:, None], open_corpus(built.manifest), settings).sound
        )

    settings = Settings(polyphony=1)
    analysis = Analysis.of(settings, 44_100)
    assert db(level(options) / level("gain: 0")) == pytest.approx(gain_db, abs=1)


def test_render_mixes_layers_by_their_faders(tmp_path, presets):
    entries = "".join(f"- {{path: {presets / n}.wav, layer: {n}}}\n" for n in ("low", "high"))
    (tmp_path / "p.yaml").write_text(f"corpus:\n{entries}params: {{layer/high: 0}}")
    source = write(tmp_path / "in.wav", noise(1))
    words = ("render", source, tmp_path / "out.wav", "--preset", tmp_path / "p.yaml", "--set")
    assert run(*words, "layer/low=0", "layer/high=100%").returncode == 0
    assert peak_hz(soundfile.read(tmp_path / "out.wav")[0][:, 0]) == pytest.approx(1500, rel=0.02)
    assert "did you mean 'high'" in run(*words, "layer/hig=1").stderr
