"""One preset's corpora, ready to play."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from concat_server.engine.beats import Beats, Grid
from concat_server.engine.corpus.tables import Corpus, Rolling
from concat_server.engine.deck_layer import DeckLayer
from concat_server.engine.direct.one_shots import HitListener
from concat_server.engine.dsp.input_history import InputHistory
from concat_server.engine.dsp.input_ring import (
    HEARD_LEFT,
    HEARD_RIGHT,
    MID,
    InputRing,
    glide,
    glide_rate,
    is_at_rest,
)
from concat_server.engine.dsp.panning import HOMES
from concat_server.engine.effects.match_eq import MatchEq
from concat_server.engine.effects.pan_follower import PanFollower
from concat_server.engine.guided_searcher import GuidedSearcher
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.paper_searcher import PaperSearcher
from concat_server.engine.parameters import Settings
from concat_server.engine.playback.search_polarity import SearchPolarity
from concat_server.engine.searcher import Searcher

_SEARCHES = {"guided": GuidedSearcher, "paper": PaperSearcher}
Source = Corpus | Rolling
Layers = Source | Sequence[Source]


def layers_of(corpus: Layers) -> Sequence[Source]:
    return [corpus] if isinstance(corpus, Corpus | Rolling) else corpus


def _teams(parts: Sequence[DeckLayer], settings: Settings) -> list[list[int]]:
    """The layers that each search has."""
    files, rolling = (
        [n for n, x in enumerate(parts) if bool(x.rolling) == r] for r in (False, True)
    )
    teams = [[number] for number in files + rolling]
    if files and rolling and settings.search == "guided":
        teams[0] += teams.pop(len(files))
    return teams


def _powers(weights: Sequence[float]) -> list[float]:
    """Weights are shares of power, scaled down together where they add up to more than one."""
    whole = max(sum(weights), 1.0)
    return [weight / whole for weight in weights]


class Deck:
    """Layers with their searches. Building one allocates, so do that away from the audio thread.

    Layers are searched apart and mixed by weight, but a rolling layer shares the first files'
    search and voices. In independent stereo there is every search twice. `grains` has, for each
    layer, what each of its searches plays. `settings` may be replaced at any time; parameters that
    rebuild keep their first value.
    """

    def __init__(
        self,
        corpus: Layers,
        input_ring: InputRing,
        settings: Settings,
        seed: int,
        history: InputHistory | None,
        beats: Beats,
    ) -> None:
        self.parts = [
            DeckLayer(source, history, settings, (seed, number))
            for number, source in enumerate(layers_of(corpus))
        ]
        self.layers, self.settings = [part.corpus for part in self.parts], settings
        analysis = self.layers[0].analysis
        if any(layer.analysis != analysis for layer in self.layers):
            raise ValueError("a deck's layers must be analysed alike")
        channels = (HEARD_LEFT, HEARD_RIGHT) if analysis.stereo == "independent" else (MID,)
        self.searchers: list[Searcher] = []
        self.grains: list[list[np.ndarray]] = [[] for _ in self.parts]
        self._teams: list[list[int]] = []  # The layers of each searcher.
        for team, channel in itertools.product(_teams(self.parts, settings), channels):
            searcher = _SEARCHES[settings.search](
                [self.parts[number] for number in team], input_ring.samples[channel],
                HOMES[channel], settings, (seed, team[0], channel - HEARD_LEFT),
            )  # fmt: skip
            self.searchers.append(searcher)
            self._teams.append(team)
            for number, grains in zip(team, searcher.grains, strict=True):
                self.grains[number].append(grains)
        self.latency, self.hop = self.searchers[0].latency, self.searchers[0].segment.shape[1]
        self._eq = MatchEq(
            analysis, self.hop, input_ring.samples[MID], self.latency, settings.match_eq
        )
        self._pan = PanFollower(
            analysis.rate, input_ring.samples, self.latency, settings.pan_follow
        )
        self.effort = 1.0  # The share of the particles to use. Lower it when time runs short.
        self.coasting = False  # While set, hops skip the search and the sounding grains go on.
        self.coasted = 0
        self.generation = 0  # The owner's number for it.
        self._powers: list[float] = []  # By layer, that is heard of its search.
        self._faders = [np.full(2, gain) for gain in self._heard_gains(settings)]
        self._polarity = SearchPolarity(len(self.searchers), self.hop, analysis.rate)
        self._has_rivals = len(self.searchers) > len(channels)
        self._grid = Grid(beats)
        self._line: int | None = None
        self._listener = HitListener(analysis, input_ring.samples[MID], self.latency, beats)
        self._direct = np.zeros((2, self.hop), np.float32)
        self._direct_faders = np.zeros((len(self.parts), 2, 2))  # For one-shots, and the drone.
        self._direct_until = 0  # The sample number at which the last of either ends.
        self._glide = glide_rate(analysis.rate)
        self._played, self._has_begun = self.hop, False

    def layer_gains(self) -> list[float]:
        return [math.sqrt(power) for power in _powers(self.settings.layers[: len(self.parts)])]

    def mute(self, muted: np.ndarray) -> None:
        """By a flag for each file, layer after layer. Call it away from the audio thread."""
        ends = np.cumsum([len(layer.files) for layer in self.layers])
        for part, flags in zip(self.parts, np.split(muted, ends[:-1]), strict=True):
            part.mute(flags)
        if not self._has_begun:
            for searcher, fader in zip(self.searchers, self._faders, strict=True):
                # Or it would sound while it faded out.
                fader *= not all(part.is_silenced for part in searcher.layers)

    def stagger(self, other: "Deck") -> None:
        """Delays the first hop, so that two decks in a crossfade never search in the same block."""
        if not self._has_begun:
            self._played = (other._played + min(self.hop, other.hop) // 2) % self.hop or self.hop

    def play(self, now: int, frames: int, wet: np.ndarray) -> None:
        """Fills `wet[:, :frames]` for the input from sample number `now`, which has been heard."""
        wet[:, :frames] = 0
        done, settings = 0, self.settings
        while done < frames:
            start = self._played % self.hop
            count = min(frames - done, self.hop - start)
            if start == 0:
                for part in self.parts:
                    part.begin_hop(now + done, settings)
            gains = self._heard_gains(settings)
            if start == 0:
                self._begin_hop(now + done, gains, settings)
            for searcher, gain, sign, fader in zip(
                self.searchers, gains, self._polarity.signs, self._faders, strict=True
            ):
                if self._has_begun and (gain or fader[1]):
                    searcher.shape(now + done, start, count, settings)
                    _add(searcher.segment, start, count, fader, sign * gain, self._glide, wet, done)
            self._eq.process(now + done, start, wet, done, count, settings.match_eq)
            self._played = start + count
            if settings.one_shot or settings.drone or now + done < self._direct_until:
                self._play_directly(now + done, count, wet, done, settings)
            done += count
        self._pan.process(now, wet, frames, settings)

    def _heard_gains(self, settings: Settings) -> list[float]:
        """A search fades out when one-shots take over, or when it has nothing left to play."""
        weights = _powers(settings.layers[: len(self.parts)])
        self._powers = powers = [
            power if part.territory and not settings.one_shot else 0.0
            for power, part in zip(weights, self.parts, strict=True)
        ]
        return [math.sqrt(sum([powers[number] for number in team])) for team in self._teams]

    def _begin_hop(self, now: int, gains: list[float], settings: Settings) -> None:
        self.coasted, self._has_begun = self.coasted + self.coasting, True
        if self._has_rivals:
            self._polarity.judge([searcher.segment for searcher in self.searchers], gains)
        coming, grid = self._eq.begin_hop(settings), settings.quantise
        self._line = self._grid.line_in(grid, now, self.hop) if grid else None
        for searcher, team, gain, fader in zip(
            self.searchers, self._teams, gains, self._faders, strict=True
        ):
            if not (gain or fader[1]):
                searcher.rest()
                continue
            if gain and len(team) > 1:  # Otherwise it fades out as it was.
                first, second = (self._powers[number] for number in team)
                searcher.second_share = second / (first + second)
            searcher.effort, searcher.line = self.effort, self._line
            searcher.coasting = self.coasting or not (gain or searcher.has_territory)
            searcher.hop(now, settings)
            if coming is not None:
                searcher.foretell(float(fader[1]), coming)

    def _play_directly(
        self, now: int, count: int, wet: np.ndarray, at: int, settings: Settings
    ) -> None:
        hits = self._listener.listen(now, count, settings) if settings.one_shot else ()
        for number, gain in enumerate(self.layer_gains()):
            part, faders = self.parts[number], self._direct_faders[number]
            if gain and part.territory:
                for hit in hits:
                    part.one_shots.answer(hit, part.territory, settings)
                if settings.drone and self._has_begun and self._played == count:
                    part.drone.hop(now, self.hop, self._line, part.territory, settings)
            players = (part.one_shots.shots, gain), (part.drone.shots, gain * settings.drone)
            for (shots, goal), fader in zip(players, faders, strict=True):
                if now >= shots.until:
                    continue
                if shots.is_fresh:
                    fader[:], shots.is_fresh = goal, False
                self._direct_until = max(self._direct_until, shots.until)
                shots.play(now, count, self._direct)
                _add(self._direct, 0, count, fader, goal, self._glide, wet, at)
                if self._played == self.hop and gain:
                    shots.report(now + count, goal / gain, self.grains[number][0])


@kernel
def _add(
    segment: np.ndarray,
    start: int,
    count: int,
    fader: np.ndarray,
    goal: float,
    speed: float,
    wet: np.ndarray,
    at: int,
) -> None:
    if is_at_rest(fader, goal):
        for side in range(2):
            sound, out = segment[side, start:], wet[side, at:]
            for i in range(count):
                out[i] += goal * sound[i]
        return
    for i in range(count):
        gain = glide(fader, goal, speed)
        for side in range(2):
            wet[side, at + i] += gain * segment[side, start + i]
