"""The audio process's own parts, on a real jackd."""

import ctypes
import multiprocessing
import socket
import sys
import threading
from multiprocessing import Pipe

import numpy as np
import pytest

from concat_server.audio.audio_process import AudioProcess
from concat_server.audio.messages import Open, Play, Rewired, Start
from concat_server.audio.shared_state import SharedState
from concat_server.config.rig.audio_section import AudioRig
from concat_server.corpus.build import build
from concat_server.corpus.rolling import Rolling
from concat_server.corpus.sources import Source, find_samples
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import Settings
from tests.support.jack import JackServer
from tests.support.signals import peak_hz, rms, tone, write
from tests.support.waiting import until

RATE = 48_000


def stage(scale_file, loop, headroom_ms, answers):
    """In a process of its own, since starting locks its memory and changes its collector."""
    shared, (ours, theirs), settings = SharedState(), Pipe(), Settings(match_eq=1.0, drone=0.1)
    analysis = Analysis.of(settings, RATE)
    layers = build(find_samples([Source(scale_file)]), analysis).manifest, Rolling("", 2, analysis)
    serving = threading.Thread(target=AudioProcess(shared, socket.socket()).serve, args=[theirs])
    serving.start()
    rig = AudioRig(backend="jack", loop=loop, headroom_ms=headroom_ms, connect=False)
    for request in (Open(rig, "locked"), Play(layers, settings, 0), Start()):
        ours.send(request)
        while isinstance(answer := ours.recv(), Rewired):
            pass
        assert not isinstance(answer, Exception), answer
    until(lambda: shared.rendered > RATE, "a second of sound")
    # A call through PyDLL keeps the lock, and with it Python in every other thread stands still.
    sleep, before = ctypes.PyDLL(None).usleep, shared.rendered
    sys.setswitchinterval(60)
    for _ in range(60):
        sleep(500_000)
        if (made := shared.rendered - before) >= RATE // 2:  # On a busy machine JACK falls behind.
            break
    answers.send((made, shared.latest("output", RATE // 2)[0, :, 0].copy()))
    ours.send(None)
    serving.join()


@pytest.mark.parametrize("headroom_ms", [None, 0])
def test_sound_goes_on_while_another_thread_holds_python_s_lock(
    scale_file, tmp_path, monkeypatch, headroom_ms
):
    loop = write(tmp_path / "loop.wav", tone(440, 3, RATE)[RATE : 2 * RATE], RATE)
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    with JackServer(RATE) as server:
        for name, value in server.env.items():
            monkeypatch.setenv(name, value)
        words = str(scale_file), loop, headroom_ms, theirs
        (process := context.Process(target=stage, args=words, daemon=True)).start()
        theirs.close()
        made, sound = ours.recv()
        process.join()
    assert made >= RATE // 2 and peak_hz(sound, RATE) == pytest.approx(440, rel=0.02)
    assert min(map(rms, np.array_split(sound, 20))) > 0.1
