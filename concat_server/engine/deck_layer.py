"""One layer of a deck: its corpus, what of that may be played, and all that plays it."""

import numpy as np

from concat_server.engine.corpus.rolling import RollingCorpus
from concat_server.engine.corpus.scout import Scout
from concat_server.engine.corpus.tables import Corpus, Rolling
from concat_server.engine.corpus.territory import Territory, axes_of, nothing_of, territory_of
from concat_server.engine.direct.drone import Drone
from concat_server.engine.direct.one_shots import OneShots
from concat_server.engine.dsp.input_history import InputHistory
from concat_server.engine.parameters import Settings

_BATCHES_A_HOP = 3  # At this pace, the attacks of 30 s are found in about a second.


class DeckLayer:
    """`territory` is None while there is nothing that it may play.

    `last_territory` never is, so that a search has something to fade out with.
    """

    def __init__(
        self,
        source: Corpus | Rolling,
        history: InputHistory | None,
        settings: Settings,
        seed: tuple[int, ...],
    ) -> None:
        self._axes, self._is_muted = axes_of(settings), False
        self.rolling: RollingCorpus | None = None
        self.corpus: Corpus
        if isinstance(source, Corpus):
            self.corpus, self._whole = source, territory_of(source, self._axes)
        elif history:
            self.corpus = self.rolling = RollingCorpus(source, history, self._axes)
            while settings.one_shot and self.rolling.has_unsearched:
                self.rolling.find_attacks(settings.gate)
            self._whole = self.rolling.survey(settings.gate)
        else:
            raise ValueError("a rolling layer needs an engine that keeps the input's history")
        self.territory = self._offered = self._whole
        self.last_territory = self.territory or nothing_of(self.corpus)
        self._replaced: list[Territory | None] = []
        scout, quickly = Scout((*seed, 2)), settings.latency == "low" and settings.search != "paper"
        self.one_shots = OneShots(self.corpus, scout, seed, quickly=quickly)
        self.drone = Drone(self.corpus, scout, seed)

    @property
    def is_empty(self) -> bool:
        """Whether it has nothing to play, even with nothing muted."""
        return self._whole is None

    @property
    def is_silenced(self) -> bool:
        return self._is_muted or self._offered is None

    def mute(self, muted: np.ndarray) -> None:
        """By a flag for each file. It takes some milliseconds, so call it on another thread."""
        if self.rolling:
            self._is_muted = bool(muted[0])
            return
        # Held here, so that it is this thread that frees them.
        self._replaced = [self.last_territory, self._offered]
        self._offered = territory_of(self.corpus, self._axes, muted) if muted.any() else self._whole

    def begin_hop(self, now: int, settings: Settings) -> None:
        if self.rolling:
            shots = self.one_shots.shots
            for _ in range(_BATCHES_A_HOP if settings.one_shot or now < shots.until else 0):
                if self.rolling.has_unsearched and (
                    ended := self.rolling.find_attacks(settings.gate)
                ):
                    shots.shorten(*ended, now)
            if self.rolling.roll(now):
                self._whole = self.rolling.survey(settings.gate)
            self._offered = None if self._is_muted else self._whole
        if (offered := self._offered) is not self.territory:
            self.territory, self.last_territory = offered, offered or self.last_territory
            self.one_shots.shots.heed(offered, now)
            self.drone.shots.heed(offered, now)
