"""`search=guided`: one hop, from the input to the sound."""

import numpy as np
import scipy.fft

from concat_server.engine.corpus.tables import Corpus
from concat_server.engine.dsp.band_envelopes import design
from concat_server.engine.dsp.features import FeatureExtractor
from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.levels import mean_square
from concat_server.engine.dsp.pitch_tracker import find_pitch, new_pitch_tracker, purity
from concat_server.engine.dsp.target_analyser import TargetAnalyser
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.paper_searcher import fit_of
from concat_server.engine.parameters import Settings
from concat_server.engine.playback.envelope_matcher import (
    follow_frame,
    follow_now,
    measure_voices,
    new_envelope_matcher,
)
from concat_server.engine.playback.voice_allocation import allocate_voices
from concat_server.engine.playback.voice_gains import balance, new_voice_gains
from concat_server.engine.playback.voices import FREE, NEW, new_voices
from concat_server.engine.search.guided.candidates import EMPTY, new_candidates
from concat_server.engine.search.guided.grain_length import pace_grains
from concat_server.engine.search.guided.index_lookup import new_index_lookup
from concat_server.engine.search.guided.particle_filter import new_swarm, resized, step
from concat_server.engine.search.guided.search_target import new_search_target
from concat_server.engine.searcher import Searcher

PARTICLES = 10
_LOOK = 0.5  # Hops by which the search hears the input ahead of the voices...
_BASS_LOOK = 2.0  # ...and with `features=bass`, whose long window is slow to notice a new note.
_WANDER = 1.25  # The curve of `fit`, which would otherwise do too much near the top.
_CLEAR_FROM, _CLEAR = 0.7, 0.95  # Periodicity, over which being in tune comes to count.


class GuidedSearcher(Searcher):
    def __init__(
        self, corpus: Corpus, channel: np.ndarray, settings: Settings, seed: tuple[int, ...]
    ) -> None:
        analysis = self._analysis = corpus.analysis
        extractor, window = FeatureExtractor(analysis, leaning=True), analysis.window
        self._low = settings.latency == "low"
        # Grains are chosen for what is about to be played, which is heard this much earlier.
        hops_ahead = _BASS_LOOK if analysis.features == "bass" else _LOOK
        self._lookahead = 0 if self._low else int(hops_ahead * analysis.hop)
        self.latency = 0 if self._low else window + self._lookahead
        super().__init__(corpus, TargetAnalyser(extractor, channel, window + self._lookahead))
        self._present = self.analyser.frame[-window - self._lookahead :][:window]
        self._candidates = new_candidates(extractor, new_pitch_tracker(analysis, extractor))
        self._state = self._candidates.state[0]
        self._swarm = new_swarm(settings.particles or PARTICLES, extractor.width, seed)
        self._whole = self._swarm
        self._lookup = new_index_lookup(extractor.hz)
        self._search_target = new_search_target(extractor.width)
        self._voices = new_voices(len(self.segment), window)
        self._voice_gains = new_voice_gains(
            extractor.fft_bins, window, analysis.rate, long_search=extractor.span > window
        )
        self._matcher = new_envelope_matcher(analysis.rate, analysis.hop)
        design(self._matcher.filters[0], float(analysis.rate))
        # Holding out for grains longer than the corpus's sounds would cost fit and gain nothing.
        some = corpus.index.members[:: len(corpus.index.members) // 1000 + 1]
        self._longest_hops = np.sort(corpus.index.outlook["life"][some])[len(some) * 9 // 10]
        self._settings, self._heard = settings, False
        self._scratch = np.zeros(window + self._lookahead, np.float32)
        self._read(settings)
        pace_grains(self._state, 0.0, 0.0)
        # Until there is input, grains are kept ready for a noise, so a first hit gets an answer.
        self.analyser.frame[:] = np.random.default_rng(seed).normal(
            0, 0.01, len(self.analyser.frame)
        )
        extractor.describe(self.analyser.frame, self.analyser.target)

    def hop(self, now: int, settings: Settings) -> None:
        corpus, voices = self.corpus.view, self._voices
        candidates, matcher = self._candidates, self._matcher
        if settings is not self._settings:
            self._read(settings)
        if (particles := self.share_of(len(self._whole.particles))) != len(self._swarm.particles):
            self._swarm = resized(self._whole, len(self._swarm.particles), particles)
        self._state["voices"] = self.voices_of(settings.polyphony)
        self._listen(now, settings)
        self.misfit = step(
            self._swarm, candidates, self._lookup, self._search_target, corpus, self.corpus.index,
            self.analyser.target, self.coasting,
        )  # fmt: skip
        count = allocate_voices(
            voices, candidates, corpus, self._swarm.leader, self._present, self._low
        )
        spectra = scipy.fft.rfft(voices.tapered[: count + 1])
        balance(self._voice_gains, voices, candidates, corpus, spectra)
        measure_voices(matcher, voices)
        if not self._low:
            end = now - self._lookahead
            follow_frame(
                matcher, voices, candidates.state, self.analyser.channel, end, self.segment
            )
        _book(
            voices.table,
            voices.playing[:count],
            candidates.entries,
            candidates.state,
            matcher.state,
            self.grains,
        )

    def shape(self, now: int, start: int, count: int, settings: Settings) -> None:
        if self._low:
            follow_now(
                self._matcher, self._voices, self._candidates.state, self.analyser.channel, now,
                start, count, self.segment,
            )  # fmt: skip

    def rest(self) -> None:
        super().rest()
        self._forget()
        self._voices.table["state"] = FREE
        self._voices.table["gain"] = 0

    def _listen(self, now: int, settings: Settings) -> None:
        """Below the gate, as when frozen, the last target stands."""
        state, analyser = self._state, self.analyser
        state["frozen"] = frozen = (
            settings.freeze and self._heard and self._matcher.state[0]["level"] > 0
        )
        if frozen or _loudest(analyser.channel, now, self._scratch) < state["gate_power"]:
            return
        if not self._heard:
            self._search_target.past[:], self._heard = 0, True
        analyser.listen(now, settings.pitch_shift)
        period_s, clarity = find_pitch(self._candidates.tracker, analyser.channel, now)
        state["period_s"] = period_s / 2 ** (settings.pitch_shift / 12)
        state["purity"] = purity(self._candidates.tracker, period_s)
        state["tone"] = clear = min(max((clarity - _CLEAR_FROM) / (_CLEAR - _CLEAR_FROM), 0), 1)
        state["clarity"] = (
            clear * min(2 * (1 - state["wander"]), 1) * (len(self._candidates.tracker.zones) > 0)
        )

    def _read(self, settings: Settings) -> None:
        state, analysis = self._state, self._analysis
        hops = settings.grain_length / 1000 * analysis.rate / analysis.hop
        if settings.stay is not None:
            hops = 1 / max(1 - settings.stay, 1e-3)
        state["grain_hops"] = min(max(hops, 1), self._longest_hops)
        state["wander"] = (1 - fit_of(settings)) ** _WANDER
        state["iterations"] = settings.iterations
        state["repeat_gap"], state["variety"] = settings.repeat_gap, settings.variety
        state["top_speed"], state["attack"] = (2 ** (settings.transpose / 12), settings.attack)
        state["gate_power"] = 10 ** (settings.gate / 10)
        design(self._matcher.filters[1], analysis.rate * 2 ** (settings.pitch_shift / 12))
        if settings.reset != self._settings.reset:
            self._forget()
        self._settings = settings

    def _forget(self) -> None:
        self._swarm.particles["members"] = self._swarm.leader["members"] = EMPTY
        self._search_target.ghosts[:] = -1


@kernel
def _loudest(channel: np.ndarray, now: int, scratch: np.ndarray) -> float:
    """The power of the loudest quarter of the input that `scratch` has room for."""
    recall(channel, now - len(scratch), scratch)
    quarter, most = len(scratch) // 4, 0.0
    for number in range(4):
        most = max(most, mean_square(scratch[number * quarter : (number + 1) * quarter]))
    return most


@kernel
def _book(
    voices: np.ndarray,
    playing: np.ndarray,
    entries: np.ndarray,
    state: np.ndarray,
    matcher_state: np.ndarray,
    grains: np.ndarray,
) -> None:
    """Reports the sounding grains, and paces the next jumps by them."""
    loudness, level, new_level = matcher_state[0]["level"] * matcher_state[0]["trim"], 0.0, 0.0
    for grain in grains:
        grain["gain"] = grain["level"] = 0
    for number, slot in enumerate(playing):
        voice, grain = voices[slot], grains[number]
        grain["window"], grain["position"] = entries[voice["entry"]]["window"], voice["position"]
        grain["gain"] = abs(voice["gain"]) * loudness
        grain["level"] = grain["gain"] * voice["rms"]
        level += grain["level"]
        new_level += grain["level"] * (voice["state"] == NEW)
    pace_grains(state[0], level, new_level)
