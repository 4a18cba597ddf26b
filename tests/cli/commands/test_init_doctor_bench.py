"""`init`, `doctor` and `bench`."""

import itertools
import json
import os
import platform
import socket
import subprocess
import sys

import pytest
import yaml

from concat_server.cli import diagnosis, speed
from concat_server.cli.checking import checked_rig
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.rig.rig import Rig
from concat_server.engine.parameters import PARAMETERS, Settings
from concat_server.errors import ConcatError
from tests.support.daemon import run
from tests.support.ports import free_port
from tests.support.signals import tone, write
from tests.support.systems import IS_WINDOWS


def samples_by_preset(home):
    presets = PresetFolder(checked_rig(home / "rig.yaml").presets)
    return {n: sorted(s.path.name for s in presets.read(n).samples) for n in presets.names()}


def fill(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write(folder / name, tone(440, 0.1))


def test_init_makes_a_preset_of_each_folder_and_replaces_nothing(tmp_path):
    home = tmp_path / "My Set"
    odd = "Kit [dry] #1" if IS_WINDOWS else "Kit [dry]: #1 "
    fill(home, "bees/deep/a.wav", f"{odd}/b.wav", "c.WAV", "my set/d.wav", ".trash/e.wav")
    (home / "notes").mkdir()
    assert run("init", home).returncode == 0
    expected = {"bees": ["a.wav"], odd.strip(): ["b.wav"], "my set": ["d.wav"]}
    assert samples_by_preset(home) == (expected := expected | {"My Set-2": ["c.WAV"]})

    home = home.rename(tmp_path / "my set")
    edited = [home / "rig.yaml", home / "presets/bees.yaml"]
    for path in edited:  # Every suggestion in them is valid.
        path.write_text(path.read_text().replace("\n  # ", "\n  "))
    texts = [path.read_text() for path in edited]
    fill(home, "frogs/f.flac")
    assert run("init", home).returncode == 0
    assert samples_by_preset(home) == expected | {"frogs": ["f.flac"]}
    assert [path.read_text() for path in edited] == texts
    assert checked_rig(home / "rig.yaml").service.restore


def test_init_into_another_folder(tmp_path):
    fill(tmp_path / "drive", "bees/a.wav")
    assert run("init", "drive", "--into", "set", cwd=tmp_path).returncode == 0
    assert samples_by_preset(tmp_path / "set") == {"bees": ["a.wav"]}
    assert os.listdir(tmp_path / "drive") == ["bees"]
    assert "is not a folder" in run("init", tmp_path / "drive/bees/a.wav").stderr


def test_init_with_no_samples_offers_built_in_ones(tmp_path):
    assert "No samples" in run("init", tmp_path).stdout
    assert "builtin:" in (tmp_path / "presets/built-in.yaml").read_text()


def test_a_rig_s_morph_must_name_presets(tmp_path):
    (rig := tmp_path / "rig.yaml").write_text("morph: [strings, vioces]\n")
    with pytest.raises(ConcatError, match="did you mean 'voices'"):
        checked_rig(rig)


def doctor(tmp_path, presets, text, *words, **env):
    (rig := tmp_path / "rig.yaml").write_text(f"presets: {presets}\n{text}")
    result = run("doctor", "--config", rig, *words, env={**os.environ, **env})
    lines = result.stdout.splitlines()
    for line, after in itertools.pairwise(lines):
        assert line.startswith(("problem", "warning")) == ("remedy:" in after)
    assert "cannot be checked" not in result.stdout
    return result, {line.split()[1] for line in lines if line.startswith("problem")}


def test_doctor_passes_a_good_rig(tmp_path, presets, jackd):
    text = "set_list: [low]\naudio: {backend: jack}\n"
    text += f"osc: {{port: {free_port()}, http_port: {free_port()}}}\n"
    result, problems = doctor(tmp_path, presets, text, **jackd.env)
    assert (result.returncode, problems) == (0, set()), result.stdout
    assert "48000 Hz, 512 frames" in result.stdout
    assert "% of a core" in result.stdout


def test_doctor_finds_every_fault_at_once(tmp_path, presets):
    (tmp_path / "zeroconf.py").write_text("raise ImportError('a broken wheel')")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        text = f"audio: {{backend: jack}}\nosc: {{port: {taken.getsockname()[1]}}}\n"
        result, problems = doctor(tmp_path, presets, text, "--quick", PYTHONPATH=path)
    assert result.returncode == 1
    assert problems == {"libraries", "presets", "JACK", "devices", "ports"}
    assert "did you mean 'polyphony'" in result.stdout


def test_doctor_notices_a_clock_that_varies(tmp_path, monkeypatch):
    monkeypatch.setattr(diagnosis, "PROCESSORS", tmp_path)
    (folder := tmp_path / "cpu0/cpufreq").mkdir(parents=True)
    for governor, verdict in (("ondemand", "warning"), ("performance", "ok")):
        (folder / "scaling_governor").write_text(f"{governor}\n")
        assert next(diagnosis.processor(Rig())).verdict == verdict


def test_bench_recommends_a_valid_rig_file(tmp_path, presets):
    words = ("bench", "--presets", presets, "--preset", "low", "--seconds", 0.5)
    report = json.loads(run(*words, "--json").stdout)
    assert report["timings"][0]["changes"] == {}
    assert report["timings"][0]["cpu_per_audio_second"] > 0
    (rig := tmp_path / "rig.yaml").write_text(run(*words).stdout.rpartition("\n\n")[2])
    assert yaml.safe_load(rig.read_text()).keys() == report["recommended"].keys()
    assert checked_rig(rig).audio.headroom_ms >= 8


@pytest.mark.parametrize("search", PARAMETERS["search"].choices)
def test_a_slow_machine_is_offered_the_first_settings_that_fit(search):
    def tried(load):
        def timed(changes):
            assert all(PARAMETERS[name].parse(value) == value for name, value in changes.items())
            return speed.Timing(changes, load(changes), 1, 1)

        return list(speed.lighten(Settings(search=search), timed))

    assert len(tried(lambda _: 0.1)) == 1
    best = tried(lambda changes: 0.1 * changes.get("polyphony", 5))[-1]
    assert best.fits
    assert best.changes["polyphony"] == 3
    assert "features" not in best.changes
    assert not tried(lambda _: 2)[-1].fits


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 assembly")
def test_held_vectors_are_128_bits_wide():
    script = """
from concat_server.cli.commands import bench
from concat_server.cli import speed
speed.hold_vectors_to_128_bits()
import numba
@numba.njit("void(float32[::1])")
def square(row):
    for n in range(len(row)):
        row[n] *= row[n]
print(speed.compiled_for(), *square.inspect_asm().values())
"""
    code = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert code.startswith("nehalem")
    assert "mulps" in code
    assert "%ymm" not in code
    assert "%zmm" not in code
