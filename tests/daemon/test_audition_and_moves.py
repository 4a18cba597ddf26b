"""Hearing a file as it is, and recording a performance to be rendered again."""

import json
import urllib.request

import numpy as np
import pytest
import soundfile

from concat_server.config.automation_file import read_automation
from tests.support.command import command
from tests.support.daemon import Daemon
from tests.support.signals import (
    RATE,
    click_db,
    db,
    delay_of,
    noise,
    rms,
    sine,
    struck,
    tone,
    write,
)
from tests.support.waiting import until

DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
PEAK = 10 ** (-12 / 20)
SOUNDS = {
    "loud": struck(noise(0.3), 0.05),
    "quiet": struck(noise(0.3, seed=1), 0.05) / 10,
    "long": np.concatenate([tone(300, 5, level=0.05), tone(300, 55, level=1)]),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audition")
    for name, sound in SOUNDS.items():
        write(folder / f"kit/{name}.wav", sound)
    write(folder / "kit/other rate.flac", tone(1000, 0.5, 32_000), 32_000)
    write(folder / "in.wav", 0.3 * sine(300, 1))
    (folder / "kit.yaml").write_text("corpus: [kit, {rolling: 5 s}]\nparams: {layer/live: 0}\n")
    (folder / "rig.yaml").write_text(
        "presets: .\nset_list: [kit]\nlibrary: {recordings: kept, record_inputs: true}\n"
        "audio: {backend: file, input: in.wav, outputs: {phones: [3, 4]}, audition: phones,\n"
        "  headroom_ms: 100}\n"
    )
    return folder


@pytest.fixture(scope="module")
def daemon(folder):
    with Daemon("--config", folder / "rig.yaml", "--output", folder / "out.wav") as daemon:
        yield daemon


class Tape:
    """The headphones' left side, from now."""

    def __init__(self, folder):
        self._path = folder / "out.wav"
        self._start = soundfile.info(self._path).frames

    def now(self):
        return soundfile.read(self._path, start=self._start)[0][:, 2]

    def ended(self):
        return until(lambda: [x] if (x := self.now()).any() and not x[-RATE // 5 :].any() else [])[
            0
        ]


@pytest.mark.parametrize(("name", "gain"), [("loud", PEAK), ("quiet", 1)])
def test_a_file_plays_as_it_is_but_no_louder_than_is_safe(daemon, folder, name, gain):
    tape, sound = Tape(folder), SOUNDS[name]
    daemon.send("audition", name)
    heard = tape.ended()
    heard = heard[delay_of(heard, sound) :][: len(sound)]
    assert db(rms(heard - gain * sound) / rms(heard)) < -60
    until(lambda: not daemon.ask("status/audition"))


def test_one_at_another_rate_keeps_its_pitch_and_length(daemon, folder):
    tape = Tape(folder)
    daemon.send("audition", "other*")
    heard = np.trim_zeros(tape.ended())
    assert len(heard) / RATE == pytest.approx(0.5, abs=0.01)
    assert np.abs(np.fft.rfft(heard, RATE)).argmax() == 1000


@pytest.mark.parametrize("stop", [("audition",), ("panic", 1)])
def test_a_long_one_stays_safe_as_it_gets_louder_and_stops_without_a_click(daemon, folder, stop):
    tape = Tape(folder)
    daemon.send("audition", "long.wav", 4.6)
    until(lambda: np.abs(tape.now()).max(initial=0) > 0.9 * PEAK)
    assert daemon.ask("status/audition") == "long.wav"
    daemon.send(*stop)
    heard = tape.ended()
    daemon.send("panic", 0)
    assert np.abs(heard).max() < 1.001 * PEAK and click_db(heard) < -50
    assert not daemon.ask("status/audition")


@pytest.mark.parametrize(
    ("given", "cause"),
    [(["lowd"], "no file in this corpus matches 'lowd'"), (["live"], "has no file to play"),
     (["loud", "soon"], "soon")],
)  # fmt: skip
def test_what_cannot_be_heard_is_named(daemon, given, cause):
    daemon.send("audition", *given)
    assert cause in daemon.receive("error")


def test_what_has_played_is_counted_through_a_rebuild(daemon):
    def played_s():
        home = f"http://127.0.0.1:{daemon.http_port}/ui"
        names, seconds = (json.load(DIRECT.open(f"{home}/{x}")) for x in ("names", "played"))
        return dict(zip(names["names"], seconds, strict=True))

    before = until(lambda: (now := played_s())["long.wav"] > 2 and now)
    assert before["other rate.flac"] < before["long.wav"] / 4 and not before["live"]
    daemon.send("particles", 6)
    until(lambda: daemon.ask("particles") == 6)
    assert played_s()["long.wav"] >= before["long.wav"]


def test_a_recordings_moves_rendered_again_follow_the_same_curve(daemon, folder):
    def recorded_s():
        return soundfile.info(next(folder.glob("kept/output 2*.wav"))).duration

    daemon.send("mix", 0)
    daemon.send("record", 1)
    daemon.receive("done")
    for message in (
        ("output_gain", -12),
        ("input_gain", -6),
        ("output_gain/glide", 0, 400),
        ("mix",),
    ):
        due_s = recorded_s() + 0.5
        until(lambda: recorded_s() > due_s)  # noqa: B023
        daemon.send(*message)
    daemon.send("record", 0)
    daemon.receive("done")
    (moves,), (heard,) = folder.glob("kept/*.csv"), folder.glob("kept/input*")
    assert len(read_automation(moves)["output_gain"].values) > 5
    words = "render", heard, folder / "again.wav", "--corpus", folder / "kit/loud.wav"
    assert command(*words, "--automate", moves).returncode == 0
    live, again = (
        soundfile.read(x)[0][:, 0] for x in (moves.with_suffix(".wav"), folder / "again.wav")
    )
    count = min(len(live), len(again)) // 1470
    live_db, again_db = (
        np.array([db(rms(x)) for x in sound[: 1470 * count].reshape(count, -1)])
        for sound in (live, again)
    )
    assert np.ptp(live_db) > 17
    for step in range(1, count - 1):  # It is where the live one is within a step either way.
        near = live_db[step - 1 : step + 2]
        assert near.min() - 0.5 < again_db[step] < near.max() + 0.5, step
