"""Sets the voices' gains by the sound of their sum.

The search adds magnitudes, but voices add as waveforms, and cancel or beat. So the last word on
gain, and on the polarity and start of a grain that is like no other, comes from complex spectra.
"""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.dsp.features import Analysis, FeatureExtractor
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.kernels.simd import LANES, aligned
from concat_server.engine.parameters import MAX_VOICES
from concat_server.engine.playback.layer_shares import share_out
from concat_server.engine.playback.summed_spectra import (
    DOUBT,
    LOUDEST,
    SummedSpectra,
    change,
    likeness,
    misfit_with,
    new_summed_spectra,
    nudge,
    power_in_phase,
    sum_parts,
    support,
    unpack,
    update_powers,
)
from concat_server.engine.playback.voices import NEW, Voices, read_on
from concat_server.engine.playback.wrong_notes import roughness, turn_down_wrong_notes
from concat_server.engine.search.guided.candidates import Candidates
from concat_server.engine.search.guided.grounds import is_shared

_STEPS = (1.5, 1.25)
_UPDATES = 4
_RESOLVED_PERIODS = 3  # With fewer in a window, a tone's spectrum shows its phase, not its note.
_FAINTEST = 0.003  # A grain below this RMS is not raised in full, since its hiss would come too.
# Nor is a rest raised by more than it takes to lift this share of the sound around it. Under a
# clear tone its noise would be heard as a tick, while a drum hides it and can use it.
_REST_UNDER_NOISE, _REST_UNDER_TONE = 0.01, 0.1
_REST_REACH_S = 0.05
_READY = 0.55  # Of the mix: with `latency=low`, every voice is kept near enough to be called on.
_CALM_ROUGHNESS, _CALM_INERTIA, _CALM_HOPS = 7e-4, 0.8, 64
_CANCELLED, _IN_UNISON = -0.7, 0.85


class VoiceGains(NamedTuple):
    sums: SummedSpectra
    room: np.ndarray
    rate: float
    rest_reach: int  # In windows.
    blurred_period_s: float  # Tones of a longer period keep the search's shares.


def new_voice_gains(extractor: FeatureExtractor, analysis: Analysis, window: int) -> VoiceGains:
    """For voices whose frames are `window` long, which may be less than the search hears."""
    return VoiceGains(
        new_summed_spectra(extractor.fft_bins * window // analysis.window, window),
        aligned(LANES + MAX_VOICES),
        float(analysis.rate),
        math.ceil(_REST_REACH_S * analysis.rate / analysis.hop),
        window / analysis.rate / _RESOLVED_PERIODS if extractor.span > window else math.inf,
    )


@kernel
def balance(
    voice_gains: VoiceGains,
    voices: Voices,
    candidates: Candidates,
    corpus: CorpusView,
    spectra: np.ndarray,
    heard: np.ndarray,
    is_deaf: bool,
) -> None:
    """Sets the playing voices' gains from `spectra`, the FFTs of `voices.tapered`.

    `heard` is the input over the search's window. If it `is_deaf`, it keeps the search's shares.
    """
    count, sums, state = len(spectra) - 1, voice_gains.sums, candidates.state[0]
    period_s, gains = state["period_s"] / state["pitch_ratio"], sums.gains
    keeps_shares = is_deaf or (state["tone"] > 0 and period_s > voice_gains.blurred_period_s)
    unpack(sums, voices, spectra, state["wander"])
    for _ in range(0 if keeps_shares else _UPDATES):
        update_powers(sums, count)
    sum_parts(sums, count)
    _nudge_new_voices(sums, voices, candidates, corpus, count)
    _refine(sums, 0 if keeps_shares else count)
    if state["tone"] > 0:
        rough = roughness(heard, state["period_s"] * voice_gains.rate, voice_gains.room)
        if rough < 1:  # Or the frame is too short to tell.
            state["calm"] = min(state["calm"], max(2 - rough / _CALM_ROUGHNESS, 0.0))
        _hold_still(sums, voices, count if state["calm"] else 0, state["calm"], is_shared(state))
        period = period_s * voice_gains.rate
        turn_down_wrong_notes(voices, candidates, count, rough, period, gains, voice_gains.room)
    if state["at_once"]:
        least = _READY * (1 - state["steadiness"]) * math.sqrt(_power(gains[:count]))
        for number in range(count):
            gains[number] = math.copysign(max(abs(gains[number]), least), gains[number])
    present = share_out(sums, voices, count, state) if is_shared(state) else 1.0
    scale, power = _overall_gain(sums, count, state), _power(gains[:count])
    state["lift"] = 0
    rest = _REST_UNDER_NOISE + (_REST_UNDER_TONE - _REST_UNDER_NOISE) * state["tone"]
    for number in range(count):
        voice = voices.table[voices.playing[number]]
        gain = present * gains[number] * corpus.takes[voice["take"]]["gain"]
        voice["balance"] = abs(gains[number])
        voice["gain"] = scale * gain / max(voice["rms"], _FAINTEST)
        window = candidates.entries[voice["entry"]]["window"]
        nearby = _loudest_near(corpus, window, voice_gains.rest_reach)
        voice["most_gain"] = corpus.takes[voice["take"]]["gain"] / (rest * nearby + 1e-9)
        state["lift"] += gain**2 / power


@inner
def _nudge_new_voices(
    sums: SummedSpectra, voices: Voices, candidates: Candidates, corpus: CorpusView, count: int
) -> None:
    for number in range(count):
        slot = voices.playing[number]
        voice = voices.table[slot]
        if voice["polarity"] != 0:
            continue
        shift = nudge(sums, number) * voice["speed"]
        voice["polarity"] = math.copysign(1.0, sums.gains[number])
        if shift != 0:
            candidates.entries[voice["entry"]]["centre"] += shift
            voice["position"] = max(voice["position"] + int(shift), 0)
            voice["cursor"] += shift - len(voices.taper) * voice["speed"]
            read_on(voices, corpus, slot, 0, voice["speed"])


@inner
def _refine(sums: SummedSpectra, count: int) -> None:
    """Tries each gain a step up and a step down."""
    best = misfit_with(sums, sums.parts[0], 0.0, 0.0)[0]
    for step in _STEPS:
        for number in range(count):
            part, gain = sums.parts[number], sums.gains[number]
            for trial in (gain * step, gain / step):
                misfit = misfit_with(sums, part, gain, trial)[0]
                if misfit < best:
                    change(sums.whole, part, gain, trial)
                    best, sums.gains[number] = misfit, trial
                    break


@inner
def _hold_still(
    sums: SummedSpectra, voices: Voices, count: int, calm: float, has_two_layers: bool
) -> None:
    """Under a steady note gains rise slowly, and a voice that the others cancel is turned over.

    Two layers sound whether or not their pitches agree. To turn one at each beat would be a buzz.
    """
    for number in range(count):
        voice, gain = voices.table[voices.playing[number]], sums.gains[number]
        if voice["state"] == NEW:
            continue
        is_cancelled = support(sums, number) < _CANCELLED
        if is_cancelled and (not has_two_layers or likeness(sums, number) > _IN_UNISON):
            voice["polarity"] *= -1
        size = abs(gain) + (voice["balance"] - abs(gain)) * _CALM_INERTIA * calm
        sums.gains[number] = math.copysign(min(size, 2 * abs(gain)), voice["polarity"])
        change(sums.whole, sums.parts[number], gain, sums.gains[number])


@inner
def _power(gains: np.ndarray) -> float:
    power = 1e-20
    for gain in gains:
        power += gain * gain
    return power


@inner
def _overall_gain(sums: SummedSpectra, count: int, state: np.void) -> float:
    """Matches the sum of the input's magnitudes.

    For a low note that sum swings with the phase, so while it is calm the true level is averaged.
    With `latency=low` it then matches the power, as the follower does between notes.
    """
    sum_parts(sums, count)
    size, power = misfit_with(sums, sums.parts[0], 0.0, 0.0)[1], _power(sums.gains[:count])
    scale = min(math.sqrt(1 + DOUBT) / size, LOUDEST / math.sqrt(power))
    rms = math.sqrt(max(power + power_in_phase(sums), 0.1 * power))
    state["calm_hops"] = min(state["calm_hops"] + 1, _CALM_HOPS) if state["calm"] > 0 else 1
    inertia = (1 - 1 / state["calm_hops"]) * state["calm"]
    loudness = (scale * rms) ** (1 - state["calm"] * state["at_once"])
    state["loudness"] = loudness + (state["loudness"] - loudness) * inertia
    return float(state["loudness"] / rms)


@inner
def _loudest_near(corpus: CorpusView, window: int, reach: int) -> float:
    """The highest RMS within `reach` windows, in the same take."""
    here, most = corpus.windows[window], 0.0
    first = max(window - reach, corpus.takes[here["take"]]["first"])
    for other in range(first, window + min(reach, here["left"]) + 1):
        most = max(most, corpus.windows[other]["rms"])
    return most
