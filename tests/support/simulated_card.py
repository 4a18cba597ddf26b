"""The compiled PortAudio callbacks, called as a host with a buffer of its own would call them."""

import ctypes

import numpy as np

from concat_server.audio.backends.clock_bridge import Bridge
from concat_server.audio.backends.portaudio_callback import Stream, callback
from concat_server.audio.ring_buffers import collect, deliver
from concat_server.audio.shared_state import SharedState
from concat_server.system.c_calls import address_of

RATE = 48_000


def set_clock(clock, now_s):
    """It stands still until it is set again."""
    clock.call[0], clock.tick_s = address_of(ctypes.pythonapi.Py_IsInitialized), 1.0
    clock.ticks[:] = divmod(round(now_s * 1e9), 10**9)


def call_times(seconds, block, period, *, jitter_ms=0.0, seed=0, start_s=100.0):
    """When each block is asked for, by a host that wakes once every `period` frames."""
    wakes = np.ceil(np.arange(1, int(seconds * RATE / block)) * block / period).astype(int)
    late_s = np.random.default_rng(seed).uniform(0, jitter_ms / 1000, wakes[-1] + 1)
    return np.maximum.accumulate(start_s + wakes * period / RATE + late_s[wakes])


class SimulatedCard:
    """The engine only copies, and takes `engine_ms` to do it. Time is what the calls say."""

    def __init__(self, block, *, headroom_ms=16, engine_ms=3.0):
        self.shared, self.block, self.engine_s = SharedState(), block, engine_ms / 1000
        self.shared["headroom"] = round(headroom_ms * RATE / 1000)
        self.engine_stall = (0.0, 0.0)  # From and until.
        self._heard, self._arrivals = 0, []

    def duplex(self, times, after_each=lambda _: None):
        """What comes out, for a tone that goes in."""
        stream, out = self._stream([[0]], [[0]]), []
        for now_s in times:
            self._play(stream, now_s, self._tone(), out)
            after_each(now_s)
        return np.concatenate(out)

    def bridged(self, in_times, out_times):
        self.bridge, out = Bridge(RATE, self.block, RATE, self.block, [0]), []
        source = self._stream([[0]], [], (1, 0), self.bridge)
        sink = self._stream([[0]], [[0]], (0, 1), self.bridge)
        for now_s, is_out in sorted([*((t, 0) for t in in_times), *((t, 1) for t in out_times)]):
            if now_s > in_times[-1]:
                break
            self._play(sink, now_s, None, out) if is_out else source(now_s, self._tone(), None)
        return np.concatenate(out)

    def _tone(self):
        at, self._heard = np.arange(self.block) + self._heard, self._heard + self.block
        return (0.5 * np.sin(2 * np.pi * 200 * at / RATE)).astype(np.float32)

    def _play(self, stream, now_s, heard, out):
        while self._arrivals and self._arrivals[0] + self.engine_s <= now_s:
            if self.engine_stall[0] <= now_s < self.engine_stall[1]:
                break
            del self._arrivals[0]
            work = np.zeros((self.block, 2), np.float32)
            deliver(self.shared, work[: collect(self.shared, work)])
        out.append(np.ones(self.block, np.float32))
        before = self.shared["captured"]
        stream(now_s, heard, out[-1])
        self._arrivals += [now_s] * int(self.shared["captured"] > before)

    def _stream(self, ins, outs, counts=(1, 1), bridge=None):
        stream = Stream(self.shared, RATE, ins, outs, counts)
        stream.bridge = bridge

        def call(now_s, heard, made):
            set_clock(stream.clock, now_s)
            source, sink = (0 if sound is None else sound.ctypes.data for sound in (heard, made))
            callback(source, sink, self.block, 0, 0, stream)

        return call
