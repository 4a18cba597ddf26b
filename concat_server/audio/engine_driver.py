"""Runs the engine on the device's sound: in its callback, or ahead of it on a thread of its own."""

import math
import socket
import threading
from collections.abc import Mapping
from typing import Annotated

import numpy as np

from concat_server.audio.backends.call_times import Clock, read_s
from concat_server.audio.latency import USUAL_MS
from concat_server.audio.load_governor import LoadGovernor, must_coast, note_work
from concat_server.audio.ring_buffers import collect, deliver, show_target
from concat_server.audio.shared_state import CHECK_FACTORS, HIT_SLOTS, SharedState
from concat_server.engine.beats import beat_at
from concat_server.engine.controls import ControlRows, ControlTable
from concat_server.engine.deck import set_controls
from concat_server.engine.engine import Engine, process
from concat_server.engine.kernels.intrinsics import (
    DENORMALS_AS_ZERO,
    call_c,
    fence,
    overwrite,
    swap_float_mode,
)
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats2D, Ints, Ints2D, Struct, aligned
from concat_server.system import c_calls
from concat_server.system.priority import raise_engine_thread

_MOST_FRAMES = 1024  # In one turn.


class _Pace(Struct):
    """For one value of `latency`."""

    headroom: int
    is_slow: bool
    nap: Ints2D

    def __init__(self, headroom_ms: float, rate: int, *, is_slow: bool) -> None:
        self.headroom, self.is_slow = math.ceil(headroom_ms / 1000 * rate - 1e-6), is_slow
        # The callback makes no system call, not even to wake the thread, which therefore naps.
        self._nap = c_calls.nap(min(max(headroom_ms / 8000, 0.0003), 0.002))
        self.nap = np.array(self._nap.calls)


class EngineDriver(Struct):
    """`bell` is rung when MIDI has come in, so that the control process need not poll.

    With no `headroom_ms`, `measured_ms` has one for each `latency`. `loop` replaces the inputs.
    `latency_ms` is made up for a device that takes `block` frames at a time.
    """

    engine: Engine
    shared: SharedState
    governor: LoadGovernor
    clock: Clock
    paces: list[_Pace]
    bell: Ints2D
    limiter_frames: int
    block: Floats2D
    out: Floats2D
    loop: Floats2D
    controls: ControlRows  # As last published,
    arriving: ControlRows  # and as they are being read,
    words: Ints  # which is this memory.
    checksum: int
    check_factors: Annotated[np.ndarray, np.uint64, 1]
    last_onset: int
    on_time_s: float  # The soonest that the next input can have come.
    busy_s: float
    is_running: bool

    def __init__(
        self, engine: Engine, shared: SharedState, bell: socket.socket, *,
        loop: np.ndarray | None = None, headroom_ms: float | None = None,
        measured_ms: Mapping[str, float] = USUAL_MS,
        latency_ms: float | None = None, block: int = 1,
    ) -> None:  # fmt: skip
        self.engine, self.shared, self.governor = engine, shared, LoadGovernor()
        self.clock = Clock()
        self.paces = [
            _Pace(measured_ms[mode], engine.rate, is_slow=measured_ms[mode] > USUAL_MS[mode])
            if headroom_ms is None
            else _Pace(headroom_ms, engine.rate, is_slow=False)
            for mode in ("normal", "normal" if latency_ms else "low")
        ]
        self._bell, self.limiter_frames = c_calls.ring(bell), engine.outputs[0].limiter.latency
        if latency_ms:
            lag = block * -(-self.paces[0].headroom // block)
            engine.fix_latency(round(latency_ms / 1000 * engine.rate) - lag)
        self.bell = np.array(self._bell.calls)
        self.block = aligned(_MOST_FRAMES, 2 * len(engine.inputs))
        self.out = aligned(_MOST_FRAMES, 2 * len(engine.outputs))
        self.loop = aligned(0, 2) if loop is None else loop
        self.controls, self.arriving = (
            ControlTable().set(engine.deck.settings, -1) for _ in range(2)
        )
        self.words = self.arriving.view(np.int64)
        engine.keys = engine.shot_keys = shared.keys
        self.check_factors = CHECK_FACTORS
        self._thread = threading.Thread(target=self._run, name="engine", daemon=True)
        self._has_begun = threading.Event()
        run_ahead.load()
        _show_deck(self)
        if headroom_ms == 0:
            shared.take_turn[:] = take_turn.load(), self.address

    def start(self) -> None:
        self.is_running = True
        self._thread.start()
        self._has_begun.wait()

    def stop(self) -> None:
        self.is_running = False
        self._thread.join()

    def _run(self) -> None:
        self.shared.real_time_engine = raise_engine_thread()
        self._has_begun.set()
        run_ahead(self)


@kernel
def run_ahead(driver: EngineDriver) -> None:
    """Where the callback takes the turns, this only rings the bell."""
    shared, midi_count = driver.shared, 0
    while driver.is_running:
        if shared.midi_in_count != midi_count:
            midi_count = shared.midi_in_count
            _call(driver.bell)
        if shared.take_turn[0] or not take_turn(driver):
            _call(driver.paces[int(shared.is_low_latency)].nap)


@kernel
def _call(calls: Ints2D) -> None:
    for call in calls:
        call_c(call[0], (call[1], call[2], call[3], call[4], call[5], call[6]))


@kernel
def take_turn(driver: EngineDriver) -> int:
    """Answers the input that is waiting. Returns how many frames that was."""
    shared, engine, governor = driver.shared, driver.engine, driver.governor
    rate = driver.engine.beats.rate
    frames, started_s = collect(shared, driver.block), read_s(driver.clock)
    if not frames:
        driver.on_time_s = started_s
        return 0
    callers_mode = swap_float_mode(DENORMALS_AS_ZERO)
    # Each measure alone would cry wolf: at a device that pauses, or one that comes in bursts.
    late_s = min(started_s - driver.on_time_s, (shared.captured - shared.rendered) / rate)
    allowed_s = max(shared.lag, shared.block) / rate
    driver.on_time_s = driver.on_time_s + frames / rate
    engine.effort, engine.is_pressed = governor.effort, governor.is_pressed
    engine.is_coasting = must_coast(governor, late_s if shared.lag else 0.0, allowed_s)
    _take_controls(driver)
    for i in range(frames if len(driver.loop) else 0):
        for column in range(len(driver.block[i])):
            driver.block[i, column] = driver.loop[(engine.now + i) % len(driver.loop), column % 2]
    process(engine, driver.block[:frames], driver.out[:frames])
    for number in range(len(engine.deck.feeds)):
        show_target(shared, number, engine.deck.feeds[number], frames)
    deliver(shared, driver.out[:frames])
    _show_deck(driver)
    _show_hit(driver)
    busy_s = read_s(driver.clock) - started_s
    note_work(governor, busy_s, frames / rate, allowed_s, engine.deck.hop / rate)
    driver.busy_s += busy_s
    swap_float_mode(callers_mode)
    return frames


@kernel
def _take_controls(driver: EngineDriver) -> None:
    """A half-written block waits for the next turn."""
    shared, engine, words, beats = driver.shared, driver.engine, driver.words, driver.engine.beats
    if shared.checksum != driver.checksum:
        words[:], checksum = shared.controls, np.uint64(0)
        for at in range(len(words)):
            word = np.uint64(words[at])
            checksum += (word ^ word >> np.uint64(32)) * driver.check_factors[at]
        if np.int64(checksum) == shared.checksum:
            driver.checksum = int(np.int64(checksum))
            for row in range(len(driver.controls)):
                overwrite(driver.controls[row], driver.arriving[row])
    if engine.deck.generation == driver.controls[0].generation:
        set_controls(engine.deck, driver.controls)
    # The device is taken to hold the input for a block.
    beats.input_shift = -(shared.lag + shared.output_latency + driver.limiter_frames + shared.block)
    engine.deck.is_teaching = shared.is_teaching != 0
    stamp = shared.lead_stamp
    fence()
    time_s, beat, tempo = shared.lead_s, shared.lead_beat, shared.lead_tempo
    fence()
    if stamp and stamp % 2 == 0 and stamp == shared.lead_stamp:
        beats.is_led = tempo > 0
        if tempo:  # At every turn, since an xrun moves the frames against the clock.
            heard = (time_s - shared.origin_s) * beats.rate - shared.lag - shared.output_latency
            beats.frame = engine.now + heard - shared.rendered - driver.limiter_frames
            beats.beat, beats.tempo = beat, tempo


@kernel
def _show_deck(driver: EngineDriver) -> None:
    shared, deck = driver.shared, driver.engine.deck
    pace = driver.paces[int(deck.is_low_latency)]
    shared.headroom, shared.is_slow = pace.headroom, pace.is_slow
    shared.latency, shared.generation = deck.lag + driver.limiter_frames, deck.generation
    shared.is_low_latency, shared.target_count = deck.is_low_latency, len(deck.feeds)
    for number in range(shared.output_count):
        lag = -1
        for strip in deck.strips:
            lag = max(lag, strip.lag) if strip.bus == number else lag
        shared.latencies[number] = (deck.lag if lag < 0 else lag) + driver.limiter_frames
    shared.target_of[:] = deck.feed_of
    shared.beat = beat_at(driver.engine.beats, driver.engine.now)


@kernel
def _show_hit(driver: EngineDriver) -> None:
    """Hits are further apart than turns are."""
    shared, layers = driver.shared, driver.engine.deck.layers
    for number in range(len(layers)):
        hits = layers[number].input.hits
        is_counted = number == shared.taught_layer or not shared.is_teaching
        if is_counted and hits.onset > driver.last_onset:
            driver.last_onset, shared.hit_answer = hits.onset, hits.answer
            frame = shared.rendered + hits.onset - driver.engine.now
            shared.hit_frames[shared.hits % HIT_SLOTS] = frame
            fence()
            shared.hits += 1
