"""Carries the input from one device's clock over to another's.

The input's callback stores frames and notes the time. The output's callback works out from that
how far the input has got at this very moment, which a count of whole blocks would not tell, and
resamples at the speed that keeps it a fixed delay behind.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from concat_server.audio.backends.bursts import Bursts, is_learned, note_call
from concat_server.engine.dsp.vectors import dot
from concat_server.engine.kernels.intrinsics import fence
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Floats2D, Ints, Struct, aligned

JITTER_S = 0.006  # How late the two callbacks may be, together.
MOST_FRAMES = 8192  # In one block.
_FRAMES, _PHASES, _MOST_TAPS = 1 << 17, 64, 512
_LOOP_RAD_S = 0.2  # Critically damped: a step of 300 ppm moves the delay by under 0.6 ms.
_SMOOTH_S = 0.5  # Keeps jitter out of the pitch.
_SETTLE_S = 0.1  # Of silence, while the clocks are first compared.
_MOST_DRIFT = 0.002
_AGAIN_S, _WIDEN, _MOST_WIDENED_S = 60.0, 1.5, 0.05  # For slips that recur.
_RAMP = 1 / 96
_LOUDEST = 16.0


class Bridge(Struct):
    """Its delay grows if the calls turn out to come in bursts."""

    in_rate: float
    out_rate: float
    taps: int
    # Written by the input's callback.
    in_bursts: Bursts
    written: int
    epoch_s: float  # When frame 0 would have come. One word, so it is never torn.
    # Written by the output's.
    out_bursts: Bursts
    delay_s: float
    margin_s: float  # The part of the delay that allows for uneven calls.
    slipped_s: float
    seen: int
    position: float  # Of the next frame to be read.
    speed: float
    drift: float  # How much faster the input's clock runs.
    error_s: float
    settled_s: float
    slips: int  # Times that the input ran dry or got away.
    risen: float
    places: Ints  # The device's channels that it carries. These three have a row for each.
    last: Floats
    heard: Floats2D
    ring: Floats2D  # Its start is repeated at its end.
    filters: Annotated[Floats2D, _PHASES + 1, _MOST_TAPS]
    weights: Annotated[Floats, _MOST_TAPS]

    def __init__(
        self,
        in_rate: int,
        in_block: int,
        out_rate: int,
        out_block: int,
        places: Sequence[int],
    ) -> None:
        self.places, self.last = np.array(places, np.int64), aligned(len(places))
        self.heard = aligned(len(places), MOST_FRAMES)
        self.ring = aligned(len(places), _FRAMES + _MOST_TAPS)
        narrowing = max(in_rate / out_rate, 1)
        taps = self.taps = min(16 * math.ceil(3 * narrowing), _MOST_TAPS)
        time = np.arange(taps) - (taps // 2 - 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
        kaiser = np.i0(8 * np.sqrt(np.maximum(1 - (2 * time / taps) ** 2, 0)))
        filters = np.sinc(0.92 / narrowing * time) * kaiser
        self.filters[:, :taps] = filters / filters.sum(axis=1, keepdims=True)
        self.in_rate, self.out_rate = in_rate, out_rate
        self.in_bursts, self.out_bursts = Bursts(rate=in_rate), Bursts(rate=out_rate)
        self.margin_s, self.slipped_s = JITTER_S, -math.inf
        self.delay_s = (in_block + taps / 2) / in_rate + out_block / out_rate + self.margin_s


@kernel
def store(bridge: Bridge, frames: int, block: Floats, step: int, now_s: float) -> None:
    """One block from the input device, which has `step` channels open."""
    ring, written = bridge.ring, bridge.written
    for i in range(frames):
        at = (written + i) & (_FRAMES - 1)
        for side in range(len(ring)):
            sample = block[i * step + bridge.places[side]]
            ring[side, at] = sample if 1e-20 < abs(sample) <= _LOUDEST else 0.0
            if at < _MOST_TAPS:
                ring[side, _FRAMES + at] = ring[side, at]
    stamp(bridge, frames, now_s)


@kernel
def stamp(bridge: Bridge, frames: int, now_s: float) -> None:
    note_call(bridge.in_bursts, frames, now_s)
    bridge.epoch_s = now_s - (bridge.written + frames) / bridge.in_rate
    fence()
    bridge.written += frames


@kernel
def steer(bridge: Bridge, frames: int, now_s: float) -> float:
    """Sets the speed for the next `frames` of output. Gives their position, or -1 for a gap."""
    ins, outs = bridge.in_bursts, bridge.out_bursts
    note_call(outs, frames, now_s)
    # The output's calls are steered by their mean, so only half of their swing is ahead of it.
    swing_s = ins.swing / ins.rate + outs.swing / outs.rate / 2
    has_moved = swing_s > bridge.margin_s - 0.2 * JITTER_S
    if has_moved:
        _set_margin(bridge, swing_s + JITTER_S)
    written = bridge.written
    fence()
    rate, period_s, margin_s = bridge.in_rate, frames / bridge.out_rate, bridge.margin_s
    error_s = now_s - bridge.epoch_s - bridge.delay_s - bridge.position / rate
    if bridge.settled_s < _SETTLE_S or not (is_learned(ins) and is_learned(outs)):
        if written != bridge.seen or bridge.settled_s:  # Else the input has stopped.
            bridge.settled_s += period_s
            bridge.position += error_s * rate * period_s / bridge.settled_s  # The mean.
        bridge.position += period_s * rate
        bridge.error_s = 0.0
        return -1.0
    error_s = min(max(error_s, -2 * margin_s), 2 * margin_s)  # One late call says little.
    bridge.error_s += (error_s - bridge.error_s) * min(period_s / _SMOOTH_S, 1.0)
    drift = bridge.drift + _LOOP_RAD_S**2 * bridge.error_s * period_s
    bridge.drift = min(max(drift, -_MOST_DRIFT), _MOST_DRIFT)
    correction = bridge.drift + 2 * _LOOP_RAD_S * bridge.error_s
    bridge.speed = rate / bridge.out_rate * (1 + correction)
    start = bridge.position
    bridge.position += frames * bridge.speed
    is_dry = bridge.position + bridge.taps // 2 > written
    if is_dry or written - start > _FRAMES // 2 or abs(bridge.error_s) > margin_s:
        bridge.slips += 1
        bridge.settled_s, bridge.seen = 0.0, written
        if now_s - bridge.slipped_s < _AGAIN_S and margin_s < _MOST_WIDENED_S:
            _set_margin(bridge, min(_WIDEN * margin_s, _MOST_WIDENED_S))
        bridge.slipped_s = now_s
        return -1.0
    return -1.0 if has_moved else float(max(start, -1.0))  # The gap fades over the jump.


@kernel
def _set_margin(bridge: Bridge, margin_s: float) -> None:
    more_s, bridge.margin_s = margin_s - bridge.margin_s, margin_s
    bridge.delay_s += more_s
    bridge.position -= more_s * bridge.in_rate


@kernel
def fetch(bridge: Bridge, frames: int, now_s: float) -> None:
    """Puts the next `frames`, at the output's rate, in `heard`. A gap is faded out and in."""
    start, taps = steer(bridge, frames, now_s), bridge.taps
    heard, last, filters, ring = bridge.heard, bridge.last, bridge.filters, bridge.ring
    for i in range(frames):
        risen = min(max(bridge.risen + (_RAMP if start >= 0 else -_RAMP), 0.0), 1.0)
        bridge.risen = risen
        if start >= 0:
            position = start + i * bridge.speed
            phase = (position - int(position)) * _PHASES
            early, late = filters[int(phase)], filters[int(phase) + 1]
            share = np.float32(phase - int(phase))
            first = (int(position) - (taps // 2 - 1)) & (_FRAMES - 1)
            weights = bridge.weights[:taps]
            for tap in range(taps):
                weights[tap] = early[tap] + share * (late[tap] - early[tap])
            for side in range(len(ring)):
                last[side] = dot(weights, ring[side, first : first + taps])
        for side in range(len(ring)):
            heard[side, i] = last[side] * risen * risen * (3 - 2 * risen)
