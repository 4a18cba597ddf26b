"""The thread that builds decks stands still while the engine works."""

import socket
import sys
import threading
import time

import numpy as np
import pytest

from concat_server.audio import right_of_way
from concat_server.audio.audio_process import AudioProcess
from concat_server.audio.engine_thread import EngineThread
from concat_server.audio.messages import Play
from concat_server.audio.right_of_way import RightOfWay
from concat_server.audio.ring_buffers import exchange_interleaved
from concat_server.audio.shared_state import SharedState
from concat_server.engine.corpus.tables import Rolling
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import Settings
from tests.support.waiting import until


def test_a_deck_is_built_only_once_the_engine_naps(monkeypatch):
    monkeypatch.setattr(right_of_way, "_PATIENCE_S", 60)
    play = Play((Rolling("live", 2, Analysis.of(Settings(), 48_000)),), Settings(), 0)
    shared, is_working, may_finish = SharedState(), threading.Event(), threading.Event()
    with socket.socket() as bell:
        process = AudioProcess(shared, bell)
        assert process._answer(play) is True
        engine, first = process._engine, process._deck
        monkeypatch.setattr(engine, "process", lambda *_: is_working.set() or may_finish.wait())
        process._engine_thread = EngineThread(engine, shared, bell, loop=None, headroom_ms=16)
        process._engine_thread.start()
        try:
            exchange_interleaved(shared.table[0], *np.zeros((2, 512), np.float32), 256)
            until(is_working.is_set, "the engine's turn")
            (builder := threading.Thread(target=process._answer, args=[play])).start()
            time.sleep(0.5)
            assert process._deck is first
        finally:
            may_finish.set()
            process._engine_thread.stop()
        builder.join()
        assert process._deck is not first


def test_an_engine_that_never_naps_holds_a_job_up_only_once():
    way = RightOfWay()
    way.take()
    with way.giving_way():
        assert sys.getprofile() is None


def test_the_engine_does_not_wait_for_its_right_of_way():
    way = RightOfWay()
    with way._road:
        way.take()
        way.leave()
        assert way._road.locked()


def test_a_job_that_fails_leaves_no_hook():
    with pytest.raises(MemoryError), RightOfWay().giving_way():
        assert sys.getprofile()
        raise MemoryError
    assert sys.getprofile() is None
