"""`latency=low`: mixes each cell as its time comes, to the input up to then.

The grains were chosen for sound that is some 20 ms old, so here the voices' gains have to make
the spectrum too, as a vocoder's would, and not only the envelope.
"""

import math

import numpy as np

from concat_server.engine.dsp.band_envelopes import CENTRES_HZ
from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.levels import mean_square
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.kernels.simd import LANES, load, root, splat, total
from concat_server.engine.playback.envelope_matching import (
    EnvelopeMatcher,
    begin_hop,
    coherence_of,
    finish_gains,
    fit_gains,
    gate_gain,
    glide_gains,
    new_envelope_matcher,
    power_apart,
    read_cell,
)
from concat_server.engine.playback.envelopes import (
    INPUT,
    MIX,
    REACH,
    Envelopes,
    new_envelopes,
    take_in,
)
from concat_server.engine.playback.loudness_trim import compare_loudness
from concat_server.engine.playback.voice_mixer import VoiceMixer, mix_cell, power_of
from concat_server.engine.playback.voices import Voices

_CELL_S = 0.0007
_Q = 1.5
_PASSES, _MOST_BOOST, _MOST_MAKEUP = 8, 60.0, 4.0
_HELD_PASSES = 2  # Bands cannot tell notes apart, so under a held one the balance knows better.
_LEAST_COHERENCE = 0.25
_FADE = 0.25  # Of a hop.
_CYMBALS = 12.0  # The extra weight of the top band, which the search does not hear,
_VOWELS, _VOWELS_HZ = 2.0, 1200.0  # and of the two octaves or so that tell words apart.
_GATE_S = 0.02
_QUICK_S, _LAZY_S = 0.002, 0.02  # The level follower, at `attack` 1 and 0.


def new_instant_follower(rate: int, hop: int) -> tuple[EnvelopeMatcher, Envelopes]:
    weights = 1 + _CYMBALS * (CENTRES_HZ / CENTRES_HZ[-1]) ** 3
    weights += _VOWELS * np.exp(-(np.log2(CENTRES_HZ / _VOWELS_HZ) ** 2) / 3)
    envelopes = new_envelopes(rate, hop, _CELL_S, _Q, at_once=True)
    return new_envelope_matcher(rate, hop, _FADE * hop, weights), envelopes


@kernel
def follow_now(
    matcher: EnvelopeMatcher,
    envelopes: Envelopes,
    mixer: VoiceMixer,
    voices: Voices,
    search_state: np.ndarray,
    channel: np.ndarray,
    now: int,
    start: int,
    count: int,
    segment: np.ndarray,
) -> None:
    """Fills each cell of `segment` that begins in the range given, which plays from `now`."""
    state, search, cell = matcher.state[0], search_state[0], segment.shape[1] // envelopes.cells
    if start == 0:
        begin_hop(matcher, envelopes, voices, 1.0, 1.0)
    slots, heard = matcher.slots[: state["sounding"]], matcher.heard[:cell]
    for number in range(-(-start // cell), -(-(start + count) // cell)):
        end = now - start + number * cell
        recall(channel, end - cell, heard)
        take_in(envelopes, INPUT, heard, heard, envelopes.clock[0] + number + REACH, 1)
        wanted = read_cell(matcher, envelopes, search, number, 0)
        if not search["frozen"]:
            _follow_level(matcher, search, channel, end, cell, envelopes.cell_s)
        opening = search["lift"] * gate_gain(state["gate_power"], search) ** 2
        wanted = wanted * splat(opening + 1e-10)
        glide_gains(matcher, voices, state["level"], state["level"], (number + 1) * cell, cell)
        summed = load(envelopes.present, MIX * LANES) * splat(state["level"] ** 2)
        coherence = coherence_of(summed, power_apart(matcher, envelopes), _LEAST_COHERENCE)
        passes = int(_PASSES + (_HELD_PASSES - _PASSES) * state["stillness"] + 0.5)
        fit_gains(matcher, envelopes, wanted, coherence, passes, _MOST_BOOST)
        # What the voices lack in one band, they make up for in level.
        makeup = total(root(wanted)) / total(root(power_apart(matcher, envelopes) * coherence))
        for slot in slots:
            matcher.gains[slot] *= min(makeup, _MOST_MAKEUP)
        finish_gains(matcher, envelopes, voices, search, 1.0, state["level"])
        mix_cell(mixer, voices, slots, matcher.gains, search["spread"], number, segment)
        # Not the follower's level, which leaps at every peak and so reads high.
        power_in, power_out = (
            state["gate_power"] * opening,
            power_of(mixer, segment, number * cell, cell),
        )
        compare_loudness(matcher.trim[0], power_in, power_out, envelopes.cell_s)


@inner
def _follow_level(
    matcher: EnvelopeMatcher,
    search: np.void,
    channel: np.ndarray,
    end: int,
    cell: int,
    cell_s: float,
) -> None:
    """By the cell that `matcher.heard` begins with, and on a held note by its last whole period."""
    state, attack = matcher.state[0], search["attack"]
    square, follower = mean_square(matcher.heard[:cell]) + 1e-30, state["follower"]
    if state["stillness"] > 0.01:
        period = matcher.heard[: int(search["heard_period_s"] / cell_s * cell + 0.5)]
        recall(channel, end - len(period), period)
        square += (mean_square(period) + 1e-30 - square) * state["stillness"]
    speed = 1 - math.exp(-cell_s / (_LAZY_S * (_QUICK_S / _LAZY_S) ** attack))
    follower[0] += (square - follower[0]) * speed
    follower[1] += (follower[0] - follower[1]) * speed
    # A leap is followed at once. Within a steady tone, no cell has over twice the mean.
    follower[0] = max(follower[0], 0.4 * attack * square)
    follower[1] = max(follower[1], 0.4 * attack * square)
    state["gate_power"] += (square - state["gate_power"]) * cell_s / _GATE_S
    state["level"] = math.sqrt(follower[1]) * gate_gain(state["gate_power"], search)
