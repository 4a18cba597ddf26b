"""`search=guided`: from what is heard to grains, and from those to voices and their gains."""

import math

from concat_server.engine.corpus.corpus import Corpus
from concat_server.engine.corpus.layer_index import LayerIndex
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.rng import Rng
from concat_server.engine.kernels.structs import Floats, Struct
from concat_server.engine.listening.input_range import hear_range
from concat_server.engine.listening.listener import Listener, hear, speed_of
from concat_server.engine.listening.recency import Recency, update_spectrum
from concat_server.engine.search.guided.candidates import Candidates
from concat_server.engine.search.guided.grain_length import pace_grains
from concat_server.engine.search.guided.harmony import chordness, take_notes
from concat_server.engine.search.guided.input_pitch import take_pitch
from concat_server.engine.search.guided.particle_filter import Swarm
from concat_server.engine.search.guided.search_knobs import SearchKnobs
from concat_server.engine.voices.pool import VoiceGroup, VoicePool
from concat_server.engine.weighing.balance import Balance, set_gains
from concat_server.engine.weighing.follower import Follower, begin_following
from concat_server.engine.weighing.grain_starts import GrainStarter, assign_voices
from concat_server.engine.weighing.grains import NEW, Grains
from concat_server.engine.weighing.summed_spectra import hear_wanted
from concat_server.engine.weighing.tails import Tails, renew_tails


class GuidedSearch(Struct):
    listener: Listener
    swarm: Swarm
    grains: Grains
    starter: GrainStarter
    balance: Balance
    follower: Follower
    tails: Tails
    target_recency: Recency
    frame_recency: Recency
    has_heard: bool  # Ever,
    is_fresh: bool  # and for the coming hop.

    def __init__(
        self, pool: VoicePool, group: VoiceGroup, tails: VoiceGroup, index: LayerIndex,
        corpus: Corpus, listener: Listener, particles: int, rng: Rng,
    ) -> None:  # fmt: skip
        extractor, timing, self.listener = listener.extractor, pool.timing, listener
        candidates = Candidates(index, SearchKnobs(group.controls, timing, corpus), extractor)
        self.swarm = Swarm(candidates, extractor.hz, particles, rng)
        self.grains = grains = Grains(pool, group, candidates)
        self.starter, self.balance = GrainStarter(grains), Balance(grains, extractor)
        self.follower, self.tails = Follower(self.balance, listener), Tails(grains, tails)
        hz = [(n + 1) * timing.rate / len(grains.frame) for n in range(self.balance.sums.bins)]
        self.target_recency = Recency(
            listener, extractor.hz, extractor.zones[-1].taper, keeps_level=False
        )
        self.frame_recency = Recency(listener, hz, grains.heard_taper, keeps_level=True)


@kernel
def take_input(guided: GuidedSearch, target: Floats, speed: float) -> None:
    """Call it when `target` has been newly heard, at `speed`."""
    candidates, listener = guided.swarm.candidates, guided.listener
    timing, hz = listener.timing, candidates.tuner.hz
    rms = math.sqrt(listener.loudest_power)
    hear_range(candidates.range, target, hz, rms, timing.hop / timing.rate)
    take_notes(candidates.harmony, listener.notes, speed)
    take_pitch(candidates.pitch, listener.tracker, speed, 1 - chordness(candidates.harmony))
    if timing.is_low_latency:
        update_spectrum(guided.target_recency, target, speed)
    if not guided.has_heard:
        guided.swarm.target.past[:] = 0
    guided.has_heard = guided.is_fresh = True


@kernel
def start_grains(guided: GuidedSearch, is_frozen: bool) -> None:
    """At the start of a hop. Repitched grains are balanced against an input moved as far."""
    grains, listener, follower = guided.grains, guided.listener, guided.follower
    timing, controls = listener.timing, grains.group.controls
    if guided.is_fresh:
        grains.heard_speed = speed_of(controls.pitch_shift + controls.grain_pitch)
        hear(listener, listener.played, timing.now - timing.lookahead, grains.heard_speed)
        grains.heard[:], grains.heard_pitch_ratio = listener.played.frame, controls.pitch_ratio
    assign_voices(guided.starter, guided.swarm.leader)
    hear_wanted(guided.balance.sums, grains)
    if guided.is_fresh and timing.is_low_latency:
        update_spectrum(guided.frame_recency, guided.balance.sums.wanted, grains.heard_speed)
    set_gains(guided.balance)
    begin_following(follower, is_frozen)
    renew_tails(guided.tails)
    guided.is_fresh, level, new_level = False, 0.0, 0.0
    for grain in grains.playing[: grains.count]:
        grain.voice.gain = abs(grain.gain) * follower.level.rms * follower.trim.gain
        level += grain.voice.gain * grain.voice.rms
        new_level += grain.voice.gain * grain.voice.rms * (grain.state == NEW)
    # Held notes are not made to pay for their long grains with short ones later.
    excused = grains.candidates.harmony.keeping * level / grains.candidates.knobs.grain_hops
    pace_grains(grains.candidates.pacer, level, max(new_level, excused))
