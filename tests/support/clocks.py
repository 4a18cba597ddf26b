"""Two devices with clocks of their own, simulated around the real bridge."""

import math
from typing import NamedTuple

import numba
import numpy as np

from concat_server.audio.backends.clock_bridge import Bridge, fetch, stamp, steer, store
from concat_server.engine.kernels.intrinsics import caster, floats_at

TONE_HZ, LEVEL = 1000.0, 0.5
_bridge_at = caster(Bridge)


class Crossing(NamedTuple):
    dropouts: int  # Silent blocks once the sound has begun.
    least_ms: float  # True latency, from the sampling of a frame to its turn in the output.
    most_ms: float
    reported_ms: float
    drift_ppm: float  # As the bridge judged it in the end.
    roughness: float  # The furthest that the tone strayed from a sine, sample to sample.


def cross(
    seconds, ppm, *, rates=(48_000, 48_000), blocks=(256, 256), jitter_ms=3.0, seed=0, sound=True,
    outage=(0.0, 0.0),
):  # fmt: skip
    """Each callback is late by up to `jitter_ms`. Without `sound`, only the steering runs.

    In `outage`, from and until, the input's blocks are lost.
    """
    fetch.load(), store.load()
    bridge = Bridge(rates[0], blocks[0], rates[1], blocks[1], [0])
    in_rate, work = rates[0] * (1 + ppm / 1e6), np.zeros(blocks[0], np.float32)
    dropouts, least_s, most_s, roughness = _run(
        bridge.address,
        float(seconds),
        in_rate,
        work,
        blocks[1],
        jitter_ms / 1000,
        seed,
        sound,
        outage,
    )
    delay_s, drift = bridge.delay_s, bridge.drift
    return Crossing(dropouts, 1e3 * least_s, 1e3 * most_s, 1e3 * delay_s, 1e6 * drift, roughness)


@numba.njit
def _run(address, seconds, in_rate, work, out_block, jitter_s, seed, sound, outage):
    np.random.seed(seed)
    bridge, in_block = _bridge_at(address), len(work)
    heard = floats_at(work.ctypes.data, in_block)
    out_period_s, in_period_s = out_block / bridge.out_rate, in_block / in_rate
    recurrence = 2 * math.cos(math.tau * TONE_HZ / bridge.out_rate)
    ins = lost = dropouts = sounded = 0
    least_s, most_s, roughness, last, before_last = 1e9, 0.0, 0.0, 0.0, 0.0
    in_at_s, out_at_s = in_period_s, 0.0
    for outs in range(int(seconds / out_period_s)):
        due_s = (outs + 0.37) * out_period_s
        out_at_s = max(out_at_s, due_s + jitter_s * np.random.random())
        while in_at_s <= out_at_s:
            if outage[0] <= in_at_s < outage[1]:
                lost += in_block
            elif sound:
                for i in range(in_block):
                    work[i] = LEVEL * math.sin(math.tau * TONE_HZ * (ins * in_block + i) / in_rate)
                store(bridge, in_block, heard, 1, in_at_s)
            else:
                stamp(bridge, in_block, in_at_s)
            ins += 1
            in_at_s = max(in_at_s, (ins + 1) * in_period_s + jitter_s * np.random.random())
        position = bridge.position
        if sound:
            fetch(bridge, out_block, out_at_s)
            is_heard = bridge.risen == 1
            for sample in bridge.heard[0, :out_block]:
                if sounded > 1:
                    roughness = max(roughness, abs(sample - recurrence * last + before_last))
                last, before_last = sample, last
        else:
            is_heard = steer(bridge, out_block, out_at_s) >= 0
        if is_heard:
            sounded += 1
            latency_s = due_s - (position + lost) / in_rate
            least_s, most_s = min(least_s, latency_s), max(most_s, latency_s)
        elif sounded:
            dropouts += 1
    return dropouts, least_s, most_s, roughness / LEVEL
