"""The beat after the device has lost time. The clock is simulated."""

from types import SimpleNamespace

import pytest

from concat_server.audio.shared_state import SharedState
from concat_server.daemon.timekeeper import Timekeeper

RATE, BLOCK, TICK_S, LOST_S = 48_000, 256, 0.0101, 0.03


def test_the_beat_is_found_again_within_an_eighth_of_a_second_of_an_xrun(monkeypatch):
    shared, clock = SharedState(), SimpleNamespace(now_s=0.0, perf_counter=lambda: clock.now_s)
    monkeypatch.setattr("concat_server.daemon.timekeeper.time", clock)
    console = SimpleNamespace(instrument=SimpleNamespace(rate=RATE), value=lambda _: 60)
    midi = SimpleNamespace(lead=lambda now: (now, 60.0), beat=lambda now, _: now)
    keeper = Timekeeper(shared, console, midi)
    for tick in range(250):
        clock.now_s, lost_s = tick * TICK_S, LOST_S * (tick >= 150)
        shared["xruns"] = tick >= 150
        shared["captured"] = int((clock.now_s - lost_s) * RATE) // BLOCK * BLOCK
        keeper.tick(clock.now_s)
        frame, beat, _ = shared["lead"].tolist()
        if not 150 <= tick < 162:
            assert beat - frame / RATE == pytest.approx(lost_s, abs=0.001)
