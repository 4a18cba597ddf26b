"""One channel of an input, as searches hear it. Whoever asks second gets what the first got."""

from concat_server.engine.dsp.envelope import REACH, Envelope, EnvelopeMeter, measure_envelope
from concat_server.engine.dsp.features import FeatureExtractor
from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.pitch_tracker import PitchTracker, find_pitch
from concat_server.engine.dsp.resampler import Resampler, margin_of, resample, sincs_for
from concat_server.engine.dsp.vectors import mean_square
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Struct, aligned
from concat_server.engine.listening.note_finder import NoteFinder, find_notes
from concat_server.engine.listening.partial_tracker import PartialTracker
from concat_server.engine.listening.spectrum import SpectrumAnalyser, describe
from concat_server.engine.parameters import MAX_SHIFT_SEMITONES
from concat_server.engine.timing import Timing

_FASTEST = 2 ** (MAX_SHIFT_SEMITONES // 12)


class Hearing(Struct):
    """A frame of the input, played at a speed."""

    frame: Floats
    speed: float
    end: int


class Listener(Struct):
    timing: Timing
    channel: Floats
    resampler: Resampler
    searched: Hearing  # Up to the moment at which grains are chosen.
    analyser: SpectrumAnalyser
    played: Hearing  # The window that the voices are about to stand for.
    recent: Floats
    loudest_power: float  # Of any quarter of that.
    tracker: PitchTracker
    notes: NoteFinder
    tracked_at: int
    meter: EnvelopeMeter
    envelope: Envelope  # By the cell in which its answer is played.
    measured_to: int

    def __init__(
        self, timing: Timing, channel: Floats, extractor: FeatureExtractor, window: int
    ) -> None:
        self.timing, self.channel, self.extractor = timing, channel, extractor
        self.resampler = Resampler(extractor.span, _FASTEST)
        self.analyser = SpectrumAnalyser(extractor)
        self.searched, self.played = (Hearing(frame=aligned(n)) for n in (extractor.span, window))
        self.recent, self.tracker = aligned(window + timing.lookahead), PitchTracker(timing.rate)
        self.notes = NoteFinder(tracker=PartialTracker(timing))
        self.meter = EnvelopeMeter(timing, leans=timing.is_low_latency)
        self.envelope = Envelope(self.meter)
        self.tracked_at = self.measured_to = -(2**62)


@kernel
def speed_of(semitones: float) -> float:
    return float(min(max(2.0 ** (semitones / 12), 1 / _FASTEST), float(_FASTEST)))


@kernel
def follow_envelope(listener: Listener) -> None:
    """Call it at every cell."""
    timing, sound = listener.timing, listener.recent[: listener.timing.cell]
    end = timing.number + (REACH + 1 if timing.is_low_latency else 2 * timing.cells)
    for number in range(max(listener.measured_to, end - 2 * timing.cells), end):
        recall(listener.channel, timing.now - timing.lookahead - (end - number) * len(sound), sound)
        measure_envelope(listener.meter, listener.envelope, sound, sound, number, 1)
    listener.measured_to = end


@kernel
def hear_pitch(listener: Listener) -> None:
    now, recent, quarter = listener.timing.now, listener.recent, len(listener.recent) // 4
    if listener.tracked_at == now:
        return
    recall(listener.channel, now - len(recent), recent)
    listener.tracked_at, listener.loudest_power = now, 0.0
    for number in range(4):
        power = mean_square(recent[number * quarter :][:quarter])
        listener.loudest_power = max(listener.loudest_power, power)
    find_pitch(listener.tracker, listener.channel, now)
    find_notes(listener.notes, listener.channel)


@kernel
def hear_spectrum(listener: Listener, speed: float) -> None:
    if hear(listener, listener.searched, listener.timing.now, speed):
        describe(listener.analyser, listener.searched.frame)


@kernel
def hear(listener: Listener, hearing: Hearing, end: int, speed: float) -> bool:
    """Up to sample number `end`, and stretched about its centre. Says whether that is new.

    Only magnitudes matter, so playing the frame faster is a whole pitch shifter.
    """
    if hearing.end == end and hearing.speed == speed:
        return False
    frame, hearing.end, hearing.speed = hearing.frame, end, speed
    if speed == 1:
        recall(listener.channel, end - len(frame), frame)
        return True
    sincs = sincs_for(listener.resampler, speed)
    source = listener.resampler.room[: int(len(frame) * speed) + 2 * margin_of(sincs)]
    last = min(end - (len(frame) - len(source)) // 2, listener.timing.now)
    recall(listener.channel, last - len(source), source)
    resample(sincs, source, float(margin_of(sincs)), speed, speed, frame)
    return True
