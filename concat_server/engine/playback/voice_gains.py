"""Sets the voices' gains by the sound of their sum.

The search adds magnitudes, but voices add as waveforms, and cancel or beat. So the last word on
gain, and on a new grain's polarity and exact start, comes from their complex spectra.
"""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.kernels.simd import (
    LANES,
    aligned,
    load,
    log,
    maximum,
    root,
    splat,
    store,
    total,
)
from concat_server.engine.parameters import MAX_VOICES
from concat_server.engine.playback.voices import NEW, Voices, read_on
from concat_server.engine.search.guided.candidates import Candidates

_NUDGES = np.array([-46, -23, 0, 23, 46]) / 2048  # Of a window: the starts that are tried.
_STEPS = (1.5, 1.25)
# Phases move on between hops, so a cancellation is trusted only so far.
_DOUBT = 0.5
_UNISON = 0.2  # The reward for adding in phase, which is steadier than any other angle.
_FLOOR = 0.001  # Of the mean magnitude.
_UPDATES = 3
_RESOLVED_PERIODS = 3  # With fewer in a window, a tone's spectrum shows its phase, not its note.
_FAINTEST = 0.003  # A grain below this RMS is not raised in full, since its hiss would come too.
# Nor is a rest raised by more than it takes to lift this share of the sound around it. Under a
# clear tone its noise would be heard as a tick, while a drum hides it and can use it.
_REST_UNDER_NOISE, _REST_UNDER_TONE = 0.01, 0.1
_REST_REACH_S = 0.05
_LOUDEST = 2.0  # RMS, against the input's. Sound above the analysed band would otherwise go free.


class VoiceGains(NamedTuple):
    parts: np.ndarray  # (voice, real and imaginary and power, width)
    whole: np.ndarray  # Their sum, likewise.
    wanted: np.ndarray  # The input's magnitudes, summing to one.
    gains: np.ndarray
    turned: np.ndarray
    nudges: np.ndarray
    turns: np.ndarray  # (nudge, cosine and sine, width)
    bins: int
    rest_reach: int  # In windows.
    blurred_period_s: float  # Tones of a longer period keep the search's shares.


def new_voice_gains(bins: int, window: int, rate: int, *, long_search: bool) -> VoiceGains:
    """`long_search`: the search hears the bass through a longer window than this one."""
    width, nudges = -(-bins // LANES) * LANES, np.rint(_NUDGES * window)
    angles = 2 * np.pi * nudges[:, None] * np.arange(1, width + 1) / window
    turns = aligned(len(nudges), 2, width)
    turns[:, 0], turns[:, 1] = np.cos(angles), np.sin(angles)
    return VoiceGains(
        aligned(MAX_VOICES, 3, width), aligned(3, width), aligned(width), np.zeros(MAX_VOICES),
        aligned(3, width), nudges, turns, bins, math.ceil(_REST_REACH_S * rate / (window // 2)),
        window / rate / _RESOLVED_PERIODS if long_search else math.inf,
    )  # fmt: skip


@kernel
def balance(
    voice_gains: VoiceGains,
    voices: Voices,
    candidates: Candidates,
    corpus: CorpusView,
    spectra: np.ndarray,
) -> None:
    """Sets the playing voices' gains from `spectra`, the FFTs of `voices.tapered`."""
    count, table, gains = len(spectra) - 1, voices.table, voice_gains.gains
    state = candidates.state[0]
    blurred = state["tone"] > 0 and state["period_s"] > voice_gains.blurred_period_s
    _unpack(voice_gains, voices, spectra, state["wander"])
    for _ in range(0 if blurred else _UPDATES):
        _update_powers(voice_gains, count)
    _sum_parts(voice_gains, count)
    for number in range(count):
        slot = voices.playing[number]
        voice, entry = table[slot], candidates.entries[table[slot]["entry"]]
        if voice["state"] == NEW:
            shift = _nudge(voice_gains, number) * voice["speed"]
            entry["centre"] += shift
            voice["position"] = max(voice["position"] + int(shift), 0)
            voice["cursor"] += shift - 2 * corpus.hop * voice["speed"]
            read_on(voices, corpus, slot, 0)
    best, size = _misfit(voice_gains, voice_gains.parts[0], 0.0, 0.0)
    for step in _STEPS:
        for number in range(0 if blurred else count):
            part, gain = voice_gains.parts[number], gains[number]
            for trial in (gain * step, gain / step):
                misfit, trial_size = _misfit(voice_gains, part, gain, trial)
                if misfit < best:
                    _change(voice_gains.whole, part, gain, trial)
                    best, size, gains[number] = misfit, trial_size, trial
                    break
    power = 1e-20
    for number in range(count):
        power += gains[number] ** 2
    scale = min(math.sqrt(1 + _DOUBT) / size, _LOUDEST / math.sqrt(power))
    state["lift"] = 0
    rest = _REST_UNDER_NOISE + (_REST_UNDER_TONE - _REST_UNDER_NOISE) * state["tone"]
    for number in range(count):
        voice = table[voices.playing[number]]
        gain = gains[number] * corpus.takes[voice["take"]]["gain"]
        voice["gain"] = scale * gain / max(voice["rms"], _FAINTEST)
        window = candidates.entries[voice["entry"]]["window"]
        nearby = _loudest_near(corpus, window, voice_gains.rest_reach)
        voice["most_gain"] = corpus.takes[voice["take"]]["gain"] / (rest * nearby + 1e-9)
        state["lift"] += gain**2 / power


@inner
def _loudest_near(corpus: CorpusView, window: int, reach: int) -> float:
    """The highest RMS within `reach` windows, in the same take."""
    here, most = corpus.windows[window], 0.0
    first = max(window - reach, corpus.takes[here["take"]]["first"])
    for other in range(first, window + min(reach, here["left"]) + 1):
        most = max(most, corpus.windows[other]["rms"])
    return most


@inner
def _unpack(voice_gains: VoiceGains, voices: Voices, spectra: np.ndarray, wander: float) -> None:
    """Lays the spectra out in lanes, with the gains that give each voice its share."""
    bins, wanted, mass = voice_gains.bins, voice_gains.wanted, np.float32(1e-9)
    heard = spectra[0, 1:]
    for at in range(bins):
        wanted[at] = math.sqrt(heard[at].real ** 2 + heard[at].imag ** 2)
        mass += wanted[at]
    for at in range(bins):
        wanted[at] *= np.float32((1 - wander) / mass)
    for number in range(len(spectra) - 1):
        voice, own = voices.table[voices.playing[number]], spectra[number + 1, 1:]
        real, imaginary, power = (
            voice_gains.parts[number, 0],
            voice_gains.parts[number, 1],
            voice_gains.parts[number, 2],
        )
        size = np.float32(1e-9)
        for at in range(bins):
            real[at], imaginary[at] = own[at].real / mass, own[at].imag / mass
            power[at] = real[at] ** 2 + imaginary[at] ** 2
            size += math.sqrt(power[at])
        gain = min((voice["share"] + 1e-3) / size, _LOUDEST)
        voice_gains.gains[number] = math.copysign(gain, voice["gain_from"])
        for at in range(0, len(wanted), LANES):
            store(wanted, at, load(wanted, at) + splat(wander * gain) * root(load(power, at)))
    mass = np.float32(1e-9)
    for at in range(bins):
        mass += wanted[at]
    for at in range(bins):
        wanted[at] /= mass


@inner
def _update_powers(voice_gains: VoiceGains, count: int) -> None:
    """A multiplicative update for voices whose powers add, as unrelated sounds' do."""
    width, parts = len(voice_gains.wanted), voice_gains.parts
    gains, weights = voice_gains.gains, voice_gains.turned
    for at in range(0, width, LANES):
        power = splat((_FLOOR / voice_gains.bins) ** 2)
        for number in range(count):
            power += splat(gains[number] ** 2) * load(parts, (3 * number + 2) * width + at)
        store(weights, at, load(voice_gains.wanted, at) / power)
        store(weights, width + at, splat(1) / root(power))
    for number in range(count):
        pull = mass = splat(1e-20)
        for at in range(0, width, LANES):
            power = load(parts, (3 * number + 2) * width + at)
            pull += power * load(weights, at)
            mass += power * load(weights, width + at)
        gain = min(max(abs(gains[number]) * total(pull) / total(mass), 1e-5), 2 * _LOUDEST)
        gains[number] = math.copysign(gain, gains[number])


@inner
def _sum_parts(voice_gains: VoiceGains, count: int) -> None:
    voice_gains.whole[:] = 0
    for number in range(count):
        _change(voice_gains.whole, voice_gains.parts[number], 0.0, voice_gains.gains[number])


@inner
def _change(whole: np.ndarray, part: np.ndarray, before: float, after: float) -> None:
    width = whole.shape[1]
    for at in range(0, 3 * width, LANES):
        step = after - before if at < 2 * width else after * after - before * before
        store(whole, at, load(whole, at) + splat(step) * load(part, at))


@inner
def _misfit(
    voice_gains: VoiceGains, part: np.ndarray, before: float, after: float
) -> tuple[float, float]:
    """With one part's gain changed: the divergence at the best overall gain, and the sum."""
    whole, width = voice_gains.whole, len(voice_gains.wanted)
    step, power_step = splat(after - before), splat(after * after - before * before)
    likelihood = mass = splat(0)
    least = splat((_FLOOR / voice_gains.bins) ** 2)
    for at in range(0, width, LANES):
        real = load(whole, at) + step * load(part, at)
        imaginary = load(whole, width + at) + step * load(part, width + at)
        apart = load(whole, 2 * width + at) + power_step * load(part, 2 * width + at)
        size = root(maximum(real * real + imaginary * imaginary + splat(_DOUBT) * apart, least))
        likelihood += load(voice_gains.wanted, at) * log(size)
        mass += size
    return math.log(total(mass)) - total(likelihood), float(total(mass))


@inner
def _nudge(voice_gains: VoiceGains, number: int) -> float:
    """Gives a new voice the polarity and start that suit the rest. Returns the samples moved."""
    part, gain = voice_gains.parts[number], voice_gains.gains[number]
    _change(voice_gains.whole, part, gain, 0.0)
    best, chosen = np.inf, 0
    for choice in range(len(voice_gains.nudges)):
        _turn(part, voice_gains.turns[choice], voice_gains.turned)
        for trial in (gain, -gain):
            misfit, size = _misfit(voice_gains, voice_gains.turned, 0.0, trial)
            if misfit - _UNISON * math.log(size) < best:
                best, chosen = misfit - _UNISON * math.log(size), choice
                voice_gains.gains[number] = trial
    _turn(part, voice_gains.turns[chosen], part)
    _change(voice_gains.whole, part, 0.0, voice_gains.gains[number])
    return float(voice_gains.nudges[chosen])


@inner
def _turn(part: np.ndarray, turn: np.ndarray, turned: np.ndarray) -> None:
    """A small shift in time is a turn of each bin's phase."""
    width = part.shape[1]
    for at in range(0, width, LANES):
        real, imaginary = load(part, at), load(part, width + at)
        cosine, sine = load(turn, at), load(turn, width + at)
        store(turned, at, real * cosine - imaginary * sine)
        store(turned, width + at, real * sine + imaginary * cosine)
        store(turned, 2 * width + at, load(part, 2 * width + at))
