"""The engine's thread: takes input from the device's ring and puts output back."""

import socket
import threading
import time
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from concat_server.audio.headroom import USUAL_MS
from concat_server.audio.load_governor import LoadGovernor
from concat_server.audio.metering import show_grains, show_rolling, show_target
from concat_server.audio.right_of_way import RightOfWay
from concat_server.audio.ring_buffers import collect, deliver
from concat_server.audio.shared_state import GRAIN_FIELDS, GRAIN_SLOTS, SharedState
from concat_server.corpus.audio_files import Loop
from concat_server.engine.engine import Engine
from concat_server.engine.kernels.intrinsics import flush_denormals
from concat_server.engine.kernels.jit import kernel
from concat_server.system.priority import raise_engine_thread

_METER_S = 0.1
_GRAINS_S = 0.05


@kernel
def _flush_denormals() -> None:
    flush_denormals()


def compile_kernels(engine: Engine) -> None:
    shared, nothing = SharedState(), np.zeros((0, 2), np.float32)
    collect(shared.table, nothing)
    deliver(shared.table, nothing)
    show_target(shared.table, engine.input_ring.samples, 0, 0)
    show_grains(shared, engine.deck, np.zeros((GRAIN_SLOTS, GRAIN_FIELDS)))


class EngineThread:
    """`bell` is rung when MIDI has come in, so that the control process need not poll.

    With no `headroom_ms`, `measured_ms` has one for each `latency`.
    """

    def __init__(
        self,
        engine: Engine,
        shared: SharedState,
        bell: socket.socket,
        *,
        loop: Loop | None,
        headroom_ms: float | None,
        measured_ms: Mapping[str, float] = USUAL_MS,
    ) -> None:
        self.engine, self.failure, self.right_of_way = engine, "", RightOfWay()
        self._shared, self._bell, self._loop = shared, bell, loop
        self._headroom_ms, self._measured_ms = headroom_ms, measured_ms
        self._block, self._out = np.zeros((2, 1024, 2), np.float32)
        self._published = (-1, engine.deck.settings)
        self._midi_count = self._metered_frames = self._grains_due = 0
        self._busy_s = 0.0
        self._governor = LoadGovernor()
        self._on_time_s = time.perf_counter()  # The soonest that the next input can have come.
        self._coasted_before, self._clipped_before = int(shared["coasted"]), int(shared["clipped"])
        self._grains = np.zeros((GRAIN_SLOTS, GRAIN_FIELDS))
        engine.synth.keys = shared["keys"]
        self._running = True
        self._ready = threading.Event()
        self._thread = threading.Thread(target=self._run, name="engine", daemon=True)
        bell.setblocking(False)

    def start(self) -> None:
        self._thread.start()
        self._ready.wait()

    def stop(self) -> None:
        self._running = False
        self._thread.join()

    def _run(self) -> None:
        try:
            _flush_denormals()
            compile_kernels(self.engine)
            self._follow_deck()
            self._shared["real_time_engine"] = raise_engine_thread()
            self._ready.set()
            while self._running:
                self.right_of_way.take()
                if not self._turn():
                    self.right_of_way.leave()
                    time.sleep(self._nap_s)
        except Exception as error:
            self.failure = f"the engine failed: {error!r}"
            self._ready.set()
        finally:
            self.right_of_way.leave()

    def _turn(self) -> bool:
        shared, engine = self._shared, self.engine
        if (midi_count := shared["midi_in_count"]) != self._midi_count:
            self._midi_count = midi_count
            with suppress(OSError):  # A full socket has been rung already.
                self._bell.send(b"!")
        frames = collect(shared.table, self._block)
        started = time.perf_counter()
        if not frames:
            self._on_time_s = started
            return False
        lag_s, played_s = int(shared["lag"]) / engine.rate, frames / engine.rate
        # Each measure alone would cry wolf: at a device that pauses, or one that comes in bursts.
        unheard_s = int(shared["captured"] - shared["rendered"]) / engine.rate
        late_s = min(started - self._on_time_s, unheard_s)
        self._on_time_s += played_s
        engine.effort, engine.is_pressed = self._governor.effort, self._governor.is_pressed
        engine.coasting = self._governor.must_coast(late_s, lag_s)
        self._published = shared.fresh_settings() or self._published
        deck = engine.deck
        if deck.generation == self._published[0]:
            deck.settings = self._published[1]
        if shared["lead_stamp"]:
            self._follow_lead()
        block, out = self._block[:frames], self._out[:frames]
        if self._loop:
            self._loop.fill(block)
        engine.process(block, out)
        show_target(shared.table, engine.input_ring.samples, engine.input_ring.now, frames)
        deliver(shared.table, out)
        shared["beat"] = engine.beats.at(engine.input_ring.now)
        if engine.input_ring.now >= self._grains_due:
            self._grains_due = engine.input_ring.now + round(_GRAINS_S * engine.rate)
            show_grains(shared, engine.deck, self._grains)
        if engine.deck is not deck:
            self._follow_deck()
        busy_s = time.perf_counter() - started
        self._governor.note(busy_s, played_s, lag_s, engine.deck.hop / engine.rate)
        self._meter(frames, busy_s)
        return True

    def _follow_lead(self) -> None:
        """At every turn, since an xrun moves the frames against the clock."""
        shared, engine = self._shared, self.engine
        stamp, (time_s, beat, tempo) = int(shared["lead_stamp"]), shared["lead"].tolist()
        if stamp % 2 == 0 and stamp == shared["lead_stamp"]:
            engine.beats.is_led = tempo > 0
            if tempo:
                ahead = shared.frame_heard_at(time_s, engine.rate) - int(shared["rendered"])
                limiter = engine.latency - engine.deck.latency
                engine.beats.set(engine.input_ring.now + ahead - limiter, beat, tempo)

    def _follow_deck(self) -> None:
        shared, engine = self._shared, self.engine
        mode, asked_ms = "normal" if engine.deck.latency else "low", self._headroom_ms
        headroom_s = (self._measured_ms[mode] if asked_ms is None else asked_ms) / 1000
        shared["is_slow"] = asked_ms is None and self._measured_ms[mode] > USUAL_MS[mode]
        # The callback makes no system call, not even to wake this thread, which therefore naps.
        self._nap_s = min(max(headroom_s / 8, 0.0003), 0.002)
        shared["headroom"], shared["latency"] = round(headroom_s * engine.rate), engine.latency
        shared["generation"] = engine.deck.generation

    def _meter(self, frames: int, busy_s: float) -> None:
        self._metered_frames += frames
        self._busy_s += busy_s
        if (played_s := self._metered_frames / self.engine.rate) >= _METER_S:
            self._shared["load"] = self._busy_s / played_s
            self._shared["misfit"] = self.engine.deck.searchers[0].misfit
            show_rolling(self._shared, self.engine.deck)
            self._shared["shed"] = 1 - self._governor.effort
            self._shared["coasted"] = self._coasted_before + self.engine.coasted
            self._shared["clipped"] = self._clipped_before + self.engine.input_ring.clipped
            self._metered_frames, self._busy_s = 0, 0.0
