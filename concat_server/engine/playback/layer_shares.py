"""Holds two layers that share their voices at the levels that their faders ask for."""

import math

import numpy as np

from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.simd import LANES, load, total
from concat_server.engine.playback.envelopes import Envelopes, frame_power
from concat_server.engine.playback.summed_spectra import SummedSpectra, change, power_in_phase
from concat_server.engine.playback.voices import SLOTS, Voices
from concat_server.engine.search.guided.grounds import gains_to_shares, share_of

_MEMORY_S, _TILT_S = 0.08, 0.16  # Longer than a hit, which may lift whichever layer suits it.
# In nats of power: how far the layers may be from their shares at any moment, and be leant on.
_LEEWAY, _MOST_TILT = 2.8, 14.0
_SILENT = 1e-20

TILT = np.dtype(
    [
        ("is_needed", np.int64),  # Both layers are sounding, if only to fade out.
        ("nats", np.float64),  # By which the second layer is turned up against the first.
        ("recent", np.float64, 4),  # The power that each has had, and then that each was due.
        ("usual", np.float64, SLOTS),  # Each voice's mean envelope over its frame.
    ]
)


@inner
def share_out(sums: SummedSpectra, voices: Voices, count: int, search: np.void) -> float:
    """Scales the playing voices' gains. Returns the level of the layers that have a voice."""
    first = second = 0.0
    for layer in range(2):
        sums.whole[:], apart = 0, 0.0
        for number in range(count):
            if voices.table[voices.playing[number]]["layer"] == layer:
                change(sums.whole, sums.parts[number], 0.0, sums.gains[number])
                apart += sums.gains[number] ** 2
        first, second = second, max(apart + power_in_phase(sums), 0.25 * apart)
    if not (first and second):
        return math.sqrt(share_of(search, int(second > 0)))
    factors = gains_to_shares(search, first, second)
    for number in range(count):
        sums.gains[number] *= factors[voices.table[voices.playing[number]]["layer"]]
    return 1.0


@inner
def note_voices(tilt: np.void, voices: Voices, envelopes: Envelopes, slots: np.ndarray) -> None:
    """At the start of a hop, once its envelopes are known."""
    of_second = 0
    for slot in slots:
        of_second += voices.table[slot]["layer"]
    tilt["is_needed"] = 0 < of_second < len(slots)
    for slot in slots[: len(slots) * tilt["is_needed"]]:
        tilt["usual"][slot] = total(frame_power(envelopes, voices, slot))


@inner
def hold_shares(
    tilt: np.void,
    voices: Voices,
    envelopes: Envelopes,
    slots: np.ndarray,
    glides: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Following the input's envelope favours the layer that fits better. This reins that in."""
    first = second = first_due = second_due = 1e-60
    for slot in slots:
        layer, rms = voices.table[slot]["layer"], voices.table[slot]["rms"]
        swell = total(load(envelopes.present, slot * LANES)) / tilt["usual"][slot]
        power, due = (gains[slot] * rms) ** 2 * swell, (glides[slot] * rms) ** 2
        first, first_due = first + power * (1 - layer), first_due + due * (1 - layer)
        second, second_due = second + power * layer, second_due + due * layer
    if min(first_due, second_due) < _SILENT:
        return
    bias = math.log(second / second_due * first_due / first)
    lift = math.exp(min(max(bias + tilt["nats"], -_LEEWAY), _LEEWAY) - bias)
    kept = (first + second) / (first + lift * second)  # Together they keep the envelope.
    factors = math.sqrt(kept), math.sqrt(kept * lift)
    for slot in slots:
        gains[slot] *= factors[voices.table[slot]["layer"]]
    recent, speed = tilt["recent"], envelopes.cell_s / _MEMORY_S
    for at, power in enumerate((first * kept, second * kept * lift, first_due, second_due)):
        recent[at] += (power - recent[at]) * speed
    error = math.log(recent[1] / recent[3] * recent[2] / recent[0])
    nats = tilt["nats"] - error * envelopes.cell_s / _TILT_S
    tilt["nats"] = min(max(nats, -_MOST_TILT), _MOST_TILT)
