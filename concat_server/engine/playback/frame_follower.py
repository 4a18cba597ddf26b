"""`latency=normal`: mixes a whole hop, to an input that is known to beyond its end."""

import math

import numpy as np

from concat_server.engine.dsp.band_envelopes import CENTRES_HZ
from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.levels import power_under_hann
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.kernels.simd import (
    LANES,
    Lanes,
    exponential,
    load,
    log,
    splat,
    store,
    total,
)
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
    frame_power,
    new_envelopes,
    take_in,
)
from concat_server.engine.playback.loudness_trim import compare_loudness
from concat_server.engine.playback.voice_mixer import VoiceMixer, mix_cell, power_of
from concat_server.engine.playback.voices import Voices

_CELL_S = 0.0014
_Q = 0.5  # Broad bands answer quickly, and the balance has already seen to the spectrum.
_PASSES, _MOST_BOOST = 3, 6.0
_COLOUR_KEPT = 0.65  # The rest is made up band by band, which helps words and costs some attack.
_DEPTH = 1.2  # Smoothing and the few passes leave the fit short, by about this much.
_LEAST_COHERENCE = 0.7
_SETTLE = 2  # Cells that the spline needs to bring a leaving voice to rest before the hop ends.


def new_frame_follower(rate: int, hop: int) -> tuple[EnvelopeMatcher, Envelopes]:
    envelopes = new_envelopes(rate, hop, _CELL_S, _Q, at_once=False)
    fade, weights = hop * (1 - _SETTLE / envelopes.cells), np.sqrt(CENTRES_HZ / 1000)
    return new_envelope_matcher(rate, hop, fade, weights), envelopes


@kernel
def follow_frame(
    matcher: EnvelopeMatcher,
    envelopes: Envelopes,
    mixer: VoiceMixer,
    voices: Voices,
    search_state: np.ndarray,
    channel: np.ndarray,
    end: int,
    segment: np.ndarray,
) -> None:
    """Fills `segment`, for the first half of the input frame that ends at sample number `end`."""
    state, search, cells, hop = matcher.state[0], search_state[0], envelopes.cells, segment.shape[1]
    heard = matcher.heard[: 2 * hop]
    recall(channel, end - len(heard), heard)
    take_in(envelopes, INPUT, heard[hop:], heard[hop:], envelopes.clock[0] + 2 * cells, cells)
    state["level_from"] = state["level"]
    if not search["frozen"]:
        for i in range(len(heard)):
            heard[i] *= voices.taper[i]
        state["gate_power"] = power_under_hann(heard)
        state["level"] = math.sqrt(state["gate_power"]) * gate_gain(state["gate_power"], search)
    begin_hop(matcher, envelopes, voices, state["level_from"], state["level"])
    slots = matcher.slots[: state["sounding"]]
    cell = hop // cells
    least = _compare_frames(matcher, envelopes, voices, slots)
    for number in range(cells):
        rise = matcher.rise[(number + 1) * cell]
        falling, rising = (1 - rise) * state["level_from"], rise * state["level"]
        colour = load(matcher.colour, 0) * splat(1 - rise) + load(matcher.colour, LANES) * splat(
            rise
        )
        wanted = (
            (read_cell(matcher, envelopes, search, number, cells - REACH) + least) * colour * colour
        )
        glide_gains(matcher, voices, state["level_from"], state["level"], (number + 1) * cell, cell)
        summed = load(envelopes.present, MIX * LANES)
        coherence = coherence_of(summed, power_apart(matcher, envelopes), _LEAST_COHERENCE)
        fit_gains(matcher, envelopes, wanted, coherence, _PASSES, _MOST_BOOST)
        finish_gains(matcher, envelopes, voices, search, _DEPTH, falling + rising)
        mix_cell(mixer, voices, slots, matcher.gains, search["spread"], number, segment)
    power_in = 0.5 * (state["level_from"] ** 2 + state["level"] ** 2) * search["lift"]
    power_out = power_of(mixer, segment, 0, hop)
    compare_loudness(matcher.trim[0], power_in, power_out, cells * envelopes.cell_s)


@inner
def _compare_frames(
    matcher: EnvelopeMatcher, envelopes: Envelopes, voices: Voices, slots: np.ndarray
) -> Lanes:
    """Sets the colour, so that mostly changes within the frame are followed. Gives a floor."""
    wanted, made = frame_power(envelopes, voices, INPUT), splat(1e-20)
    for slot in slots:
        gain = voices.table[slot]["gain"] * matcher.state[0]["level"]
        made += splat(gain * gain) * frame_power(envelopes, voices, slot)
    made = made * coherence_of(frame_power(envelopes, voices, MIX), made, _LEAST_COHERENCE)
    least = splat(1e-5 * total(wanted))
    store(matcher.colour, 0, load(matcher.colour, LANES))
    store(
        matcher.colour, LANES, exponential(splat(_COLOUR_KEPT / 2) * log(made / (wanted + least)))
    )
    return least
