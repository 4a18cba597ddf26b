"""Sets the voices' gains by the sound of their sum.

The search adds magnitudes, but voices add as waveforms, and cancel or beat. So the last word on
gain, and on the polarity and start of a grain that is like no other, comes from complex spectra.
"""

import math

from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.dsp.features import FeatureExtractor
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Struct
from concat_server.engine.voices.pool import read_ahead
from concat_server.engine.weighing.grains import NEW, Grains
from concat_server.engine.weighing.note_gains import steady_gains, voice_notes
from concat_server.engine.weighing.steered_gains import steer_gains
from concat_server.engine.weighing.summed_spectra import (
    DOUBT,
    LOUDEST,
    SummedSpectra,
    change,
    misfit_with,
    nudge,
    power_in_phase,
    sum_parts,
    support,
    take_parts,
    update_powers,
)
from concat_server.engine.weighing.wrong_notes import WrongNotes, roughness, turn_down_wrong_notes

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
_CANCELLED = -0.7
_MOST_LEAP, _USUAL_S = 1.6, 0.4


class Balance(Struct):
    grains: Grains
    sums: SummedSpectra
    wrong_notes: WrongNotes
    rest_reach: int  # In windows.
    blurred_period_s: float  # Tones of a longer period keep the search's shares.
    calm: float  # The input's, unless its waveform is rough.
    calm_hops: int
    loudness: float  # The grains' RMS over the input's,
    usual_loudness: float  # and what that has lately been.
    lift: float  # The power by which their sources are turned up.

    def __init__(self, grains: Grains, extractor: FeatureExtractor) -> None:
        """The grains' frames may be shorter than what the search hears."""
        rate, hop, frame = grains.pool.timing.rate, grains.group.corpus.hop, len(grains.frame)
        self.grains, self.wrong_notes = grains, WrongNotes()
        self.sums = SummedSpectra(grains, extractor.fft_bins * frame // (2 * hop))
        self.usual_loudness = 1.0
        self.rest_reach = math.ceil(_REST_REACH_S * rate / hop)
        self.blurred_period_s = (
            frame / rate / _RESOLVED_PERIODS if extractor.span > frame else math.inf
        )


@kernel
def set_gains(balance: Balance) -> None:
    """Of the playing grains, once `sums` has heard what is wanted."""
    grains, sums, gains = balance.grains, balance.sums, balance.sums.gains
    count = balance.grains.count
    pitch, timing, corpus = grains.candidates.pitch, grains.pool.timing, grains.group.corpus
    pitch_ratio, balance.calm = grains.group.controls.pitch_ratio, pitch.calm
    period_s = pitch.period_s / pitch_ratio
    # A frozen frame cannot follow `grain_pitch`, and then too the search's shares stand.
    is_blurred = pitch.tone > 0 and period_s > balance.blurred_period_s
    keeps_shares = is_blurred or pitch_ratio != grains.heard_pitch_ratio
    take_parts(sums, grains, grains.candidates.knobs.wander)
    for _ in range(0 if keeps_shares else _UPDATES):
        update_powers(sums, count)
    sum_parts(sums, count)
    _nudge_new_grains(sums, grains)
    _refine(sums, 0 if keeps_shares else count)
    if pitch.tone > 0:
        heard_period = pitch.heard_period_s / grains.heard_speed * timing.rate
        rough = roughness(grains.heard, heard_period, balance.wrong_notes.errors)
        if rough < 1:  # Or the frame is too short to tell.
            balance.calm = min(balance.calm, max(2 - rough / _CALM_ROUGHNESS, 0.0))
        if balance.calm:
            _hold_still(sums, grains, balance.calm)
        turn_down_wrong_notes(balance.wrong_notes, grains, rough, period_s * timing.rate, gains)
    if timing.is_low_latency:
        least = _READY * (1 - pitch.steadiness) * math.sqrt(_power(sums, count))
        for number in range(count):
            gains[number] = math.copysign(max(abs(gains[number]), least), gains[number])
    if grains.candidates.knobs.unlikeness:
        steer_gains(grains, gains)
    harmony = grains.candidates.harmony
    if harmony.strictness:
        voice_notes(grains, gains)
    scale, power, balance.lift = _overall_gain(balance), _power(sums, count), 0.0
    rest = _REST_UNDER_NOISE + (_REST_UNDER_TONE - _REST_UNDER_NOISE) * pitch.tone
    for number in range(count):
        grain = grains.playing[number]
        source_gain, grain.balance = corpus.segments[grain.voice.segment].gain, abs(gains[number])
        grain.gain = scale * gains[number] * source_gain / max(grain.voice.rms, _FAINTEST)
        nearby = _loudest_near(corpus, grain.entry.window, balance.rest_reach)
        grain.most_gain = source_gain / (rest * nearby + 1e-9)
        balance.lift += (gains[number] * source_gain) ** 2 / power
    if harmony.strictness:
        steady_gains(grains)


@kernel
def _nudge_new_grains(sums: SummedSpectra, grains: Grains) -> None:
    for number in range(grains.count):
        grain, voice = grains.playing[number], grains.playing[number].voice
        if grain.polarity != 0:
            continue
        shift = nudge(sums, number) * voice.speed
        grain.polarity = math.copysign(1.0, sums.gains[number])
        if shift != 0:
            grain.entry.centre += shift
            voice.position = max(voice.position + int(shift), 0)
            voice.cursor, voice.read_to = voice.origin + shift, grains.pool.timing.now
            read_ahead(grains.pool, grains.group, voice)


@kernel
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


@kernel
def _hold_still(sums: SummedSpectra, grains: Grains, calm: float) -> None:
    """Under a steady note gains rise slowly, and a grain that the others cancel is turned over."""
    for number in range(grains.count):
        grain, gain = grains.playing[number], sums.gains[number]
        if grain.state == NEW:
            continue
        if support(sums, number) < _CANCELLED:
            grain.polarity *= -1
        size = abs(gain) + (grain.balance - abs(gain)) * _CALM_INERTIA * calm
        sums.gains[number] = math.copysign(min(size, 2 * abs(gain)), grain.polarity)
        change(sums.whole, sums.parts[number], gain, sums.gains[number])


@kernel
def _power(sums: SummedSpectra, count: int) -> float:
    power = 1e-20
    for gain in sums.gains[:count]:
        power += gain * gain
    return power


@kernel
def _overall_gain(balance: Balance) -> float:
    """Matches the sum of the input's magnitudes.

    For a low note that sum swings with the phase, so while it is calm the true level is averaged.
    With `latency=low` it then matches the power, as the follower does between notes.
    """
    sums, count, calm = balance.sums, balance.grains.count, balance.calm
    sum_parts(sums, count)
    size, power = misfit_with(sums, sums.parts[0], 0.0, 0.0)[1], _power(sums, count)
    scale = min(math.sqrt(1 + DOUBT) / size, LOUDEST / math.sqrt(power))
    rms = math.sqrt(max(power + power_in_phase(sums), 0.1 * power))
    balance.calm_hops = (
        min(balance.calm_hops + 1, _CALM_HOPS) if calm > 0 and count else int(count > 0)
    )
    knobs = balance.grains.candidates.knobs
    is_low = knobs.timing.is_low_latency
    loudness = (scale * rms) ** (1 - max(calm * is_low, knobs.unlikeness))
    balance.loudness = (
        loudness + (balance.loudness - loudness) * (1 - 1 / max(balance.calm_hops, 1)) * calm
    )
    if is_low:
        return float(balance.loudness / rms)
    return float(_without_leap(balance) / rms)


@kernel
def _without_leap(balance: Balance) -> float:
    """`loudness`. A leap in it would be heard as one in level, before the trim could answer."""
    usual, timing = balance.usual_loudness, balance.grains.pool.timing
    loudness = min(max(balance.loudness, usual / _MOST_LEAP), usual * _MOST_LEAP)
    if balance.grains.count:
        balance.usual_loudness *= (loudness / usual) ** (timing.hop / timing.rate / _USUAL_S)
    return loudness


@kernel
def _loudest_near(corpus: CorpusView, window: int, reach: int) -> float:
    """The highest RMS within `reach` windows, in the same segment."""
    here, most = corpus.windows[window], 0.0
    first = max(window - reach, corpus.segments[here.segment].first)
    for other in corpus.windows[first : window + min(reach, int(here.left)) + 1]:
        most = max(most, float(other.rms))
    return most
