"""A show on a real jackd: presets edited, samples dropped in, sampling, saving and recording."""

import os
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
from pythonosc.osc_message import OscMessage

from concat_server.daemon.loading.preloader import neighbours
from concat_server.daemon.recording import wav_writer
from concat_server.errors import ConcatError
from tests.support.daemon import Daemon
from tests.support.jack import Probe
from tests.support.signals import noise, peak_hz, tone, write
from tests.support.waiting import until

RATE = 48_000
HISS = noise(1, RATE)
PRESETS = {
    "pair": "corpus:\n- {path: low.wav, layer: low}\n- {path: high.wav, layer: high}\n"
    "params: {layer/high: 0, window: 1024}\n",
    "knobs": "params: {polyphony: 2}\n",
    "looper": "corpus: [low.wav, layer: live]\nparams: {layer/main: 0}\n",
    "other": "corpus: low.wav\nparams: {window: 4096, features: mel, stereo: independent}\n",
    "huge": "corpus: huge.wav\n",
    "big": "corpus: big.wav\n",
}
KIT = "# My kit\ncorpus: kit\nparams:\n  polyphony: 3   # not too thick\n"


class Show:
    def __init__(self, folder, daemon, probe):
        self.folder, self.daemon, self.probe = folder, daemon, probe
        self.send, self.ask = daemon.send, daemon.ask

    def choose(self, name):
        self.send("preset", name)
        until(lambda: self.ask("preset") == name and not self.ask("status/loading"), name)

    def becomes(self, path, value):
        until(lambda: self.ask(path) == pytest.approx(value), f"{path} to be {value}")

    def logs(self, text):
        until(lambda: text in self.daemon.log, text)

    def hear(self, hz):
        until(lambda: abs(peak_hz(self.probe.record(0.3)[1], RATE) / hz - 1) < 0.03, f"{hz} Hz")

    def do(self, action, *arguments):
        """The action's answer, or its complaint."""
        self.send(action, *arguments)
        while True:
            message = OscMessage(self.daemon.socket.recv(65536))
            if message.address in ("/concat/done", "/concat/error"):
                return message.params[-1]


@pytest.fixture(scope="module")
def running(jackd, tmp_path_factory):
    folder = tmp_path_factory.mktemp("show")
    for name, hz, seconds in [
        ("low", 300, 2), ("high", 1500, 25), ("kit/a", 500, 2), ("big", 700, 60), ("huge", 700, 100)
    ]:  # fmt: skip
        write(folder / f"{name}.wav", tone(hz, seconds, 8000), 8000)
    for name, text in {**PRESETS, "kit": KIT}.items():
        (folder / f"{name}.yaml").write_text(text)
    (rig := tmp_path_factory.mktemp("rig") / "rig.yaml").write_text(
        f"presets: {folder}\nset_list: [kit, pair, big, looper]\n"
        f"library: {{memory_mb: 10.5, recordings: {folder / 'takes'}}}\n"
    )
    words = ("--config", rig, "--no-connect", "--headroom-ms", 100)
    with Daemon(*words, server=jackd) as daemon, Probe(jackd, HISS).patch() as probe:
        yield Show(folder, daemon, probe)


@pytest.fixture
def show(running):
    running.probe.sound = HISS
    return running


@pytest.fixture
def kit(show):
    (path := show.folder / "kit.yaml").write_text(KIT)
    show.choose("kit")
    return path


def test_neighbours():
    assert neighbours([*"abcde"], "a", 2) == [*"becd"]
    assert neighbours([*"abacd"], "a", 1) == [*"bcd"]
    assert neighbours([*"ab"], "elsewhere", 1) == ["a"]
    assert neighbours([], "a", 1) == []


def test_the_set_list_preloads_within_the_budget(show, kit):
    show.becomes("status/preloaded", 2)
    show.choose("pair")
    show.logs("big is not preloaded: the corpus needs about")
    show.becomes("status/preloaded", 1)
    show.choose("big")
    until(lambda: 8 < show.ask("status/memory_mb") <= 10.5, "the last corpus to go")
    assert "budget is 10 MB" in show.do("preset", "huge")
    assert show.ask("preset") == "big"
    show.hear(700)


def test_a_fader_moves_between_layers_and_outlasts_a_preset_of_parameters(show):
    show.choose("pair")
    show.hear(300)
    show.send("layer/high", 1)
    show.send("layer/low", 0)
    show.hear(1500)
    show.choose("knobs")
    assert [show.ask(name) for name in ("polyphony", "layer/low", "window")] == [2, 0, 1024]
    show.hear(1500)


def test_changes_that_overlap_a_load_end_in_order(show, kit):
    """One after the other with no wait, as a cue in Max would send them."""
    for message in (
        ("window", 4096), ("preset", "huge"), ("save_as", "wide"), ("preset", "pair"),
        ("layer/high", 1), ("layer/low", 0), ("preset", "knobs"), ("grain_beats", 2),
        ("grain_length", 100),
    ):  # fmt: skip
        show.send(*message)
    until(lambda: not show.ask("status/loading"))
    assert (show.folder / "wide.yaml").read_text() == f"{KIT}  window: 4096\n"
    asked = [*map(show.ask, ("preset", "layer/low", "window", "grain_length"))]
    assert asked == ["knobs", 0, 1024, 100]
    show.hear(1500)


def test_the_last_of_a_burst_wins(show):
    for name in ["pair", "huge", "other", "looper", "knobs"] * 8:
        show.send("preset", name)
    show.choose("kit")
    show.hear(500)
    assert show.ask("preset") == "kit"


def test_an_edit_moves_only_the_knobs_that_it_changes(show, kit):
    show.send("fit", 0.5)
    kit.rename(backup := kit.with_suffix(".yaml~"))
    kit.write_text(KIT.replace("3", "4"))
    backup.unlink()
    show.becomes("polyphony", 4)
    (draft := kit.with_name(".kit.tmp")).write_text(KIT.replace("corpus: kit", "corpus: high.wav"))
    draft.replace(kit)
    show.hear(1500)
    assert (show.ask("polyphony"), show.ask("fit")) == (3, 0.5)


def test_a_broken_edit_is_reported_once_and_the_sound_stays(show, kit):
    kit.write_text(KIT.replace("polyphony", "poliphony"))
    show.logs(cause := "kit.yaml:4: unknown parameter 'poliphony'")
    show.hear(500)
    kit.write_text(KIT.replace("3", "6"))
    show.becomes("polyphony", 6)
    assert show.daemon.log.count(cause) == 1


def test_a_sample_comes_in_once_it_has_been_copied(show, kit, tmp_path):
    """Into a folder that no other preset plays, since one that is preloaded is analysed too."""
    entries = Path(os.environ["XDG_CACHE_HOME"], "concat-server/samples")
    folder = shutil.copytree(show.folder / "kit", show.folder / "growing")
    kit.write_text(KIT.replace("corpus: kit", "corpus: growing"))
    show.choose("kit")
    show.becomes("status/preloaded", 2)
    before = set(entries.iterdir())
    content = write(tmp_path / "b.wav", tone(2000, 2)).read_bytes()
    (arriving := folder / "new/b.wav").parent.mkdir()
    with arriving.open("wb", buffering=0) as file:
        file.write(content[:100_000])
        time.sleep(1.8)  # A copy that stalls for longer than a finished file is waited for.
        assert show.ask("status/files") == 1
        file.write(content[100_000:])
    show.becomes("status/files", 2)
    assert len(set(entries.iterdir()) - before) == 1
    show.probe.sound = tone(2000, 1, RATE)
    show.hear(2000)
    arriving.write_bytes(b"no longer audio")
    show.logs("b.wav: it is damaged")
    assert (show.ask("status/files"), show.ask("status/skipped")) == (1, 1)
    arriving.unlink()
    show.becomes("status/skipped", 0)


def test_saving_the_knobs(show, kit):
    show.send("polyphony", 7)
    show.send("fit", 0.25)
    assert show.do("save", 1.0) == f"saved {kit}"
    saved = KIT.replace("3", "7") + "  fit: 0.25\n"
    assert kit.read_text() == saved
    refusal = "the preset 'pair' exists; to replace it, send save_as Pair overwrite"
    assert show.do("save_as", "Pair") == refusal
    show.send("fit", 0.5)
    assert show.do("save_as", "encore") == f"saved {show.folder / 'encore.yaml'}"
    assert (show.folder / "encore.yaml").read_text() == saved.replace("0.25", "0.5")
    assert (show.ask("preset"), kit.read_text()) == ("encore", saved)
    assert (show.folder / "pair.yaml").read_text() == PRESETS["pair"]


def test_live_sampling(show, kit):
    def sample(sound):
        show.probe.sound = sound
        show.probe.record(0.1)
        show.do("sample", 1)
        show.probe.record(0.6)
        answer = show.do("sample", 0)
        show.probe.sound = HISS
        return answer

    assert "the input was silent" in sample(np.zeros(RATE))
    for hz in (900, 1200):
        assert sample(tone(hz, 1, RATE)).endswith("s into live")
        show.send("layer/main", 0)
        show.hear(hz)
    kept = show.do("sample_keep").removeprefix("kept ")
    assert peak_hz(soundfile.read(kept)[0][:, 0], RATE) == pytest.approx(1200, abs=3)
    show.choose("pair")
    show.hear(300)
    show.choose("looper")
    show.hear(1200)
    assert show.do("sample_clear") == "cleared live"
    assert show.ask("status/files") == 1
    assert "nothing has been sampled" in show.do("sample_keep")


def test_a_recording_outlives_a_kill(show, kit):
    show.hear(500)
    path = show.do("record", 1).removeprefix("recording to ")
    assert show.do("record", 0) == f"recorded {path}"
    path = show.do("record", 1).removeprefix("recording to ")
    until(lambda: soundfile.info(path).duration > 0.5, "the recording to grow")
    show.daemon.process.kill()  # So this test is the show's last.
    show.daemon.process.wait()
    assert peak_hz(soundfile.read(path)[0][:, 0], RATE) == pytest.approx(500, rel=0.1)


@pytest.mark.parametrize("watch", ["poll", "off"])
def test_without_file_events(tmp_path, watch):
    write(tmp_path / "kit/a.wav", tone(500))
    (tmp_path / "kit.yaml").write_text(KIT)
    (rig := tmp_path / ".rig.yaml").write_text(f"presets: .\nlibrary: {{watch: {watch}}}")
    with Daemon("--config", rig, "--backend", "file") as daemon:
        write(tmp_path / "kit/b.wav", tone(600))
        (tmp_path / "kit.yaml").write_text(KIT.replace("3", "4"))
        if watch == "off":
            time.sleep(1.5)
            assert daemon.ask("polyphony") == 3
            daemon.send("reload")
        until(lambda: daemon.ask("status/files") == 2, "the new sample")
        assert daemon.ask("polyphony") == 4


def test_a_long_recording_goes_on_in_another_file(tmp_path, monkeypatch):
    monkeypatch.setattr(wav_writer, "MOST_BYTES", 100_000)
    sound, recording = HISS.reshape(-1, 2), wav_writer.WavWriter(tmp_path, "output", RATE)
    first = recording.path
    for block in np.array_split(sound, 20):
        recording.write(block)
    recording.close()
    pieces = [soundfile.read(path)[0] for path in (first, recording.path)]
    np.testing.assert_allclose(np.concatenate(pieces), sound, atol=1e-6)


def test_a_full_disk_keeps_what_was_recorded(small_disk):
    recording = wav_writer.WavWriter(small_disk, "output", RATE)
    with pytest.raises(ConcatError, match="No space left"):
        for _ in range(100):
            recording.write(HISS.reshape(-1, 2))
    recording.close()
    assert soundfile.info(recording.path).frames == 7 * RATE // 2
