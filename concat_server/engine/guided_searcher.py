"""`search=guided`: one hop, from the input to the sound."""

from collections.abc import Sequence

import numpy as np

from concat_server.engine.deck_layer import DeckLayer
from concat_server.engine.dsp.features import FeatureExtractor
from concat_server.engine.dsp.pitch_tracker import new_pitch_tracker
from concat_server.engine.dsp.target_analyser import TargetAnalyser
from concat_server.engine.kernels.jit import unchecked
from concat_server.engine.paper_searcher import fit_of
from concat_server.engine.parameters import Settings
from concat_server.engine.playback.player import Player
from concat_server.engine.search.guided.candidates import EMPTY, new_candidates
from concat_server.engine.search.guided.grain_length import pace_grains
from concat_server.engine.search.guided.index_lookup import LEAVES, new_index_lookup
from concat_server.engine.search.guided.input_pitch import hear_pitch
from concat_server.engine.search.guided.particle_filter import new_swarm, resized, step
from concat_server.engine.search.guided.search_target import new_search_target
from concat_server.engine.search_grounds import SearchGrounds
from concat_server.engine.searcher import Searcher

PARTICLES = 5
_LOOK = 0.5  # Hops by which the search hears the input ahead of the voices...
_BASS_LOOK = 2.0  # ...and with `features=bass`, whose long window is slow to notice a new note.
_LONGEST_LOW_HOP_S = 0.02  # With `latency=low`, a longer hop is searched in two halves.
_WANDER = 1.7  # The curve of `fit`, which would otherwise do too much near the top.


class GuidedSearcher(Searcher):
    """Of one layer, or of files and a rolling layer, in that order."""

    def __init__(
        self,
        layers: Sequence[DeckLayer],
        channel: np.ndarray,
        home: float,
        settings: Settings,
        seed: tuple[int, ...],
    ) -> None:
        analysis = self._analysis = layers[0].corpus.analysis
        extractor, window, hop = (
            FeatureExtractor(analysis, leaning=True),
            analysis.window,
            analysis.hop,
        )
        # Grains are chosen for what is about to be played, which is heard this much earlier.
        lookahead = int(hop * (_BASS_LOOK if analysis.features == "bass" else _LOOK))
        self.latency = window + lookahead
        if at_once := settings.latency == "low":
            self.latency = lookahead = 0
            hop //= 2 if hop > _LONGEST_LOW_HOP_S * analysis.rate else 1
        super().__init__(layers, TargetAnalyser(extractor, channel, window + lookahead), hop)
        self._candidates = new_candidates(extractor, new_pitch_tracker(analysis, extractor))
        self._state = self._candidates.state[0]
        self._grounds = SearchGrounds(layers, self._state, seed)
        self._player = Player(
            self._grounds.corpus, analysis, self.analyser, lookahead, home, settings, self.segment
        )
        self._state["at_once"], self._windows_a_hop = at_once, hop / analysis.hop
        self._swarm = new_swarm(settings.particles or PARTICLES, extractor.width, seed)
        self._whole = self._swarm
        self._lookup = new_index_lookup(extractor.hz)
        self._search_target = new_search_target(extractor.width)
        self._settings, self._heard = settings, False
        self._scratch = np.zeros(window + lookahead, np.float32)
        self._step, self._hear_pitch = unchecked(step), unchecked(hear_pitch)
        self._read(settings)
        pace_grains(self._state, 0.0, 0.0)
        # Until there is input, grains are kept ready for a noise, so a first hit gets an answer.
        self.analyser.frame[:] = np.random.default_rng(seed).normal(
            0, 0.01, len(self.analyser.frame)
        )
        extractor.describe(self.analyser.frame, self.analyser.target)

    def hop(self, now: int, settings: Settings) -> None:
        if settings is not self._settings or (self.effort, self.second_share) != self._read_at:
            self._read(settings)
        self._listen(now, settings)
        coasting = self.coasting or bool(settings.quantise and self.line is None)
        self.misfit = self._step(
            self._swarm, self._candidates, self._lookup, self._search_target, self._grounds.corpus,
            self._grounds.latest(settings), self.analyser.target, coasting,
        )  # fmt: skip
        self._player.hop(
            now, self._candidates, self._swarm.leader, settings.grain_pitch, self.grains, self.line
        )

    def foretell(self, gain: float, coming: np.ndarray) -> None:
        self._player.foretell(gain, coming)

    def shape(self, now: int, start: int, count: int, settings: Settings) -> None:
        self._player.shape(now, start, count, self._candidates.state)

    def rest(self) -> None:
        super().rest()
        self._forget()
        self._player.stop()

    def _listen(self, now: int, settings: Settings) -> None:
        """Below the gate, as when frozen, the last target stands."""
        candidates, analyser = self._candidates, self.analyser
        self._state["frozen"] = frozen = self.is_frozen(
            settings, has_sound=self._heard and self._player.is_sounding
        )
        if frozen or not self._hear_pitch(
            candidates.tracker, candidates.state, analyser.channel, now, self._scratch
        ):
            return
        if not self._heard:
            self._search_target.past[:], self._heard = 0, True
        analyser.listen(now, settings.pitch_shift)
        self._player.listen(now, settings)

    def _read(self, settings: Settings) -> None:
        state, analysis = self._state, self._analysis
        hops = settings.grain_length / 1000 * analysis.rate / analysis.hop
        if settings.stay is not None:
            hops = 1 / max(1 - settings.stay, 1e-3)
        state["second_share"], fewest_voices = self.second_share, 1 + (0 < self.second_share < 1)
        state["grain_hops"] = self._grounds.lasting(max(hops, 1)) / self._windows_a_hop
        state["wander"] = (1 - fit_of(settings)) ** _WANDER
        state["iterations"] = settings.iterations
        state["voices"] = max(self.voices_of(settings.polyphony), fewest_voices)
        state["repeat_gap"], state["variety"] = settings.repeat_gap, settings.variety
        state["top_speed"], state["attack"] = (2 ** (settings.transpose / 12), settings.attack)
        state["gate_power"], state["spread"] = 10 ** (settings.gate / 10), settings.spread
        state["shift_ratio"] = 2 ** (settings.pitch_shift / 12)
        state["pitch_ratio"] = 2 ** (settings.grain_pitch / 12)
        state["pace"] = state["pitch_ratio"] * self._windows_a_hop
        self._grounds.read(settings, self.share_of(LEAVES))
        state["more_rounds"] = state["voices"] if settings.quantise else 0
        if (particles := self.share_of(len(self._whole.particles))) != len(self._swarm.particles):
            self._swarm = resized(self._whole, len(self._swarm.particles), particles)
        self._player.read(settings)
        if settings.reset != self._settings.reset:
            self._forget()
        self._settings, self._read_at = settings, (self.effort, self.second_share)

    def _forget(self) -> None:
        self._swarm.particles["members"] = self._swarm.leader["members"] = EMPTY
        self._search_target.ghosts[:] = -1
