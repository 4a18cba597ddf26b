"""What is heard while presets and knobs change: the real instrument, on a simulated sound card.

The card's clock moves only when the test says, so the engine is never late and every run is the
same. Whether a real machine keeps its deadlines is for `benchmarks.live` to say.
"""

import asyncio
import socket
from contextlib import asynccontextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from concat_server.audio import audio_process
from concat_server.audio.audio_process import AudioProcess
from concat_server.audio.backends.device import DeviceInfo
from concat_server.audio.engine_driver import EngineDriver, take_turn
from concat_server.audio.ring_buffers import exchange
from concat_server.audio.shared_state import SharedState
from concat_server.audio.upkeep import Upkeep
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.rig.library_section import LibraryRig
from concat_server.config.rig.rig import Rig
from concat_server.corpus.audio_files import Loop
from concat_server.daemon.instrument import Instrument
from concat_server.engine.parameters import PARAMETERS, Settings
from concat_server.errors import ConcatError
from tests.support.signals import click_db, delay_of, noise, peak_hz, rms, tone, write
from tests.support.simulated_card import set_clock

RATE, BLOCK = 48_000, 256


class Card:
    """Stands in for the link to the audio process, whose requests and engine it runs by hand."""

    def __init__(self, sound, bell):
        self.shared, self.now_s, self.driver = SharedState(), 0.0, None
        self._process, self._bell = AudioProcess(self.shared, bell), bell
        self._input, self.sent, self.heard = Loop(sound[:, None], RATE, RATE), [], []

    async def ask(self, request):
        if isinstance(answer := self._process._answer(request), ConcatError):
            raise answer
        if self.driver:
            self.play(BLOCK / RATE)  # The sound goes on between the steps of a swap.
        return answer

    def start(self):
        self.driver = EngineDriver(self._process._engine, self.shared, self._bell)
        self._process._driver, self._upkeep = self.driver, Upkeep(self.driver)

    def play(self, seconds):
        for _ in range(round(seconds * RATE / BLOCK)):
            sent, heard = np.zeros((2, BLOCK, 2), np.float32)
            self._input.fill(sent)
            self.now_s += BLOCK / RATE
            set_clock(self.driver.clock, self.now_s)
            take_turn(self.driver)  # It wakes from a nap, and finds nothing yet.
            exchange(self.shared, sent, heard)
            while take_turn(self.driver):
                pass
            self._upkeep.make_round()
            self.sent.append(sent[:, 0])
            self.heard.append(heard[:, 0])


@pytest.fixture(scope="module")
def folder(tmp_path_factory, scale_file):
    folder = tmp_path_factory.mktemp("swaps")
    for name, hz in (("low", 300), ("high", 1500)):
        write(folder / f"{name}.wav", tone(hz, 2))
    for name, text in {
        "scale": f"corpus: {scale_file}",
        "pair": "corpus: [{path: low.wav, layer: low}, {path: high.wav, layer: high}]\n"
        "params: {layer/high: 0, window: 1024}",
        "other": "corpus: low.wav\nparams: {window: 4096, features: mel, stereo: independent}",
    }.items():
        (folder / f"{name}.yaml").write_text(text)
    return folder


@pytest.fixture
def playing(folder, tmp_path, monkeypatch):
    @asynccontextmanager
    async def playing(preset, sound, seed=0):
        with socket.socket() as bell:
            card, presets = Card(sound, bell), PresetFolder(folder)
            monkeypatch.setattr(audio_process, "secrets", SimpleNamespace(randbits=lambda _: seed))
            rig = Rig(library=LibraryRig(recordings=tmp_path))
            device = DeviceInfo("file", RATE, BLOCK, "", "", 0)
            instrument = Instrument(card, device, presets, Settings(), rig)
            await instrument.start(presets.read(preset), {})
            card.start()
            card.play(0.5)
            card.sent, card.heard = [], []
            yield instrument, card
            await instrument.close()
            assert (card.shared["dropouts"], card.shared["coasted"]) == (0, 0)

    return playing


def steady(hz):
    return tone(hz, 3, RATE, 0.3)[RATE : 2 * RATE]  # Whole cycles, so it loops smoothly.


async def loaded(instrument):
    while instrument.status()["loading"]:
        await asyncio.sleep(0.002)


def assert_unbroken(card):
    heard = np.concatenate(card.heard)
    assert click_db(heard, RATE) < -60
    assert min(map(rms, np.array_split(heard, len(heard) // (RATE // 10)))) > 0.01


@pytest.mark.parametrize("seed", range(4))
def test_rebuilding_and_knobs_leave_no_click_or_gap(playing, seed):
    async def show():
        async with playing("scale", steady(440), seed) as (instrument, card):
            names = ("grain_length", "fit", "polyphony", "mix")
            for window in (1024, 2048):
                knobs = {name: PARAMETERS[name].from_norm(110 / 127) for name in names}
                instrument.set({"window": window, **knobs})
                card.play(0.2)
                await loaded(instrument)
                card.play(3)
                assert card.driver.engine.deck.hop == window // 2
            assert_unbroken(card)

    asyncio.run(show())


@pytest.mark.parametrize("seed", range(4))
def test_another_window_features_and_stereo_mode_leave_no_gap(playing, seed):
    async def show():
        async with playing("pair", steady(300), seed) as (instrument, card):
            instrument.choose_preset("other")
            card.play(0.2)
            await loaded(instrument)
            card.play(1)
            assert card.driver.engine.deck.layers[0].corpus.analysis.features == "mel"
            assert_unbroken(card)
            assert peak_hz(np.concatenate(card.heard[-100:]), RATE) == pytest.approx(300, rel=0.02)

    asyncio.run(show())


@pytest.mark.parametrize("latency", PARAMETERS["latency"].choices)
def test_the_reported_latency_follows_a_swap(playing, latency):
    async def show():
        async with playing("scale", noise(2, RATE)) as (instrument, card):
            instrument.set({"mix": 0.0, "latency": latency, "window": 1024})
            await loaded(instrument)
            card.play(1)
            sent, heard = (np.concatenate(side)[-RATE // 2 :] for side in (card.sent, card.heard))
            assert delay_of(heard, sent) == round(instrument.status()["latency_ms"] * RATE / 1000)

    asyncio.run(show())


def test_a_recording_is_the_output(playing):
    async def show():
        async with playing("scale", noise(1, RATE)) as (instrument, card):
            path = await instrument.recorder.start()
            card.play(0.6)
            await instrument.recorder.stop()
            recorded = soundfile.read(path)[0][:, 0]
            card.play(0.1)
            heard = np.concatenate(card.heard)[card.shared["lag"] :][: len(recorded)]
            assert len(recorded) == round(0.6 * RATE / BLOCK) * BLOCK and rms(recorded) > 0.01
            assert recorded == pytest.approx(heard, abs=1e-6)

    asyncio.run(show())
