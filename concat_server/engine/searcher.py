"""Follows one channel of the input by either search."""

import numpy as np

from concat_server.engine.corpus.corpus import Corpus
from concat_server.engine.corpus.layer_index import LayerIndex
from concat_server.engine.dsp.vectors import dot
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.rng import Rng
from concat_server.engine.kernels.structs import Floats, Struct, aligned
from concat_server.engine.listening.listener import Listener, hear_pitch, hear_spectrum, speed_of
from concat_server.engine.parameters import Settings
from concat_server.engine.search.effort import voices_of
from concat_server.engine.search.guided.particle_filter import forget, step
from concat_server.engine.search.guided.search_knobs import read_knobs
from concat_server.engine.search.paper.paper_search import PaperSearch, elect_windows, start_windows
from concat_server.engine.search.paper.particle_filter import scatter
from concat_server.engine.voices.pool import VoiceGroup, VoicePool
from concat_server.engine.weighing.follower import judge_loudness, weigh_cell
from concat_server.engine.weighing.grains import drop_grains
from concat_server.engine.weighing.guided_search import GuidedSearch, start_grains, take_input
from concat_server.engine.weighing.tails import drop_tails, weigh_tails

PARTICLES = {"guided": 5, "paper": 1000}
_SWELLING = 1.04  # In power, from hop to hop.


class Searcher(Struct):
    group: VoiceGroup
    tails: VoiceGroup
    index: LayerIndex
    listener: Listener
    guided: GuidedSearch  # One of these two is None.
    paper: PaperSearch
    target: Floats  # The last spectrum that was heard.
    is_frozen: bool
    awaited_power: float  # So far, of a sound that `freeze` is waiting for, or else -1.
    resets: int
    has_chosen: bool  # For the coming hop.
    is_playing: bool
    misfit: float  # The last hop's divergence over the target's sum.

    def __init__(
        self, pool: VoicePool, group: VoiceGroup, tails: VoiceGroup, index: LayerIndex,
        corpus: Corpus, listener: Listener, settings: Settings, seed: tuple[int, ...],
    ) -> None:  # fmt: skip
        self.group, self.tails, self.index, self.listener = group, tails, index, listener
        extractor = listener.extractor
        self.target, self.awaited_power, self.resets = aligned(extractor.width), -1, settings.reset
        particles = settings.particles or PARTICLES[settings.search]
        if settings.search == "paper":
            self.paper = PaperSearch(pool, group, index, extractor.bins, particles, Rng(seed))
            return
        self.guided = GuidedSearch(
            pool, group, tails, index, corpus, listener, particles, Rng(seed)
        )
        # Until there is input, grains are kept ready for a noise, so a first hit gets an answer.
        noise = np.random.default_rng(seed).normal(0, 0.01, extractor.span).astype(np.float32)
        extractor.describe(noise, self.target)


@kernel
def schedule_search(searcher: Searcher, is_heard: bool, cells_ahead: int) -> None:
    """Call it at every cell. Gains are set so many ahead, as far as the hop goes."""
    timing, guided = searcher.listener.timing, searcher.guided
    if searcher.is_playing and guided:
        judge_loudness(guided.follower)
    if timing.is_choosing and (is_heard or searcher.group.fader.value != 0):
        _listen(searcher)
        _choose(searcher)
    elif timing.is_choosing and searcher.is_playing:
        searcher.is_playing = False
        if guided:
            forget(guided.swarm)
            drop_grains(guided.grains)
            drop_tails(guided.tails)
    if timing.step == 0 and searcher.has_chosen:
        searcher.has_chosen, searcher.is_playing = False, True
        if guided:
            start_grains(guided, searcher.is_frozen)
        else:
            start_windows(searcher.paper)
    if searcher.is_playing and guided:
        while guided.follower.weighed < min(timing.step + cells_ahead + 1, timing.cells):
            weigh_cell(guided.follower)
            if guided.tails.count:
                weigh_tails(guided.tails, timing.number - timing.step + guided.follower.weighed + 1)


@kernel
def _listen(searcher: Searcher) -> None:
    """While frozen, and for the guided search below the gate, the last target stands."""
    controls, listener, guided = searcher.group.controls, searcher.listener, searcher.guided
    power = dot(searcher.target, searcher.target)
    has_sound = guided.has_heard and guided.follower.level.rms > 0 if guided else power > 0
    if not (controls.freeze and has_sound):
        searcher.awaited_power = 0.0 if controls.freeze else -1.0
    elif searcher.awaited_power >= 0:  # A sound that was waited for is held at its top.
        searcher.awaited_power = power if power > _SWELLING * searcher.awaited_power else -1.0
    searcher.is_frozen = controls.freeze != 0 and searcher.awaited_power < 0
    if searcher.is_frozen:
        return
    if guided:
        hear_pitch(listener)
        if listener.loudest_power < controls.gate_power:
            return
    hear_spectrum(listener, speed_of(controls.pitch_shift))
    searcher.target[:] = listener.analyser.spectrum
    if guided:
        take_input(guided, searcher.target, listener.searched.speed)


@kernel
def _choose(searcher: Searcher) -> None:
    timing, controls, guided = searcher.listener.timing, searcher.group.controls, searcher.guided
    voices, is_reset = voices_of(timing, controls.polyphony), controls.reset != searcher.resets
    coasting = timing.is_coasting or not searcher.index.has_windows
    searcher.resets, searcher.has_chosen = controls.reset, True
    if guided:
        if is_reset:
            forget(guided.swarm)
        read_knobs(guided.swarm.candidates.knobs, voices)
        guided.swarm.candidates.is_resting = not guided.is_fresh
        coasting = coasting or (controls.quantise > 0 and timing.line < 0)
        searcher.misfit = step(guided.swarm, searcher.target, coasting)
    else:
        if is_reset:
            scatter(searcher.paper.cloud, 0)
        searcher.misfit = elect_windows(searcher.paper, searcher.target, voices, coasting)
