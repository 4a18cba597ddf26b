"""The engine under a preset's modulation, timed by the samples and not by the clock."""

import math
from collections.abc import Sequence

import numpy as np

from concat_server.config.knobs import Knobs
from concat_server.config.mutes import FileNames, Mutes
from concat_server.config.presets.answers import Answers
from concat_server.config.presets.lessons import teach
from concat_server.config.presets.modulation import Route
from concat_server.control.modulator import Swings
from concat_server.engine.corpus.corpus import Source
from concat_server.engine.deck import Deck
from concat_server.engine.dsp.input_ring import LEFT, RIGHT
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import Settings

_TICK_S = 0.01  # As on stage.


class ModulatedEngine:
    """LFOs start with the sound's first sample as it comes out, so they keep to its bars.

    `names` are those of the layers in `corpora`.
    """

    def __init__(
        self,
        corpora: Sequence[Source],
        names: Sequence[str],
        knobs: Knobs,
        routes: Sequence[Route],
        seed: int,
        answers: Answers = (),
    ) -> None:
        self._answers = answers
        self.knobs, self._names, self._seed = knobs, names, seed
        self._swings = Swings(routes)
        self._offsets = self._swings.offsets(0, 0, 0, lambda _: 0.0)
        self.engine = Engine(corpora, self._settings(), seed=seed)
        self._take_deck(self.engine.deck)
        self._tick_frames = round(_TICK_S * self.engine.rate)
        self._time_s = self._beat = 0.0

    def turn_to(self, knobs: Knobs) -> None:
        self.knobs = knobs
        self._turn()

    def cue(self, corpora: Sequence[Source], names: Sequence[str], knobs: Knobs) -> None:
        self.knobs, self._names = knobs, names
        self._take_deck(self.engine.build(corpora, self._settings(), seed=self._seed))
        self.engine.cue(self._deck)

    def process(self, block: np.ndarray, out: np.ndarray) -> None:
        """As `Engine.process`. The result does not depend on how the blocks are cut."""
        if not self._swings.routes:
            return self.engine.process(block, out)
        while len(block):
            count = self._tick_frames - self.engine.now % self._tick_frames
            if count == self._tick_frames:
                self._tick()
            self.engine.process(block[:count], out[:count])
            block, out = block[count:], out[count:]

    def _settings(self) -> Settings:
        return self.knobs.swung(self._offsets).for_deck(self._names)

    def _take_deck(self, deck: Deck) -> None:
        self._deck, self._mutes = deck, Mutes()
        self.files, self.taught = FileNames(deck.files), teach(deck, self._answers)
        self._turn()

    def _turn(self) -> None:
        knobs = self.knobs.swung(self._offsets)
        self._deck.settings = knobs.for_deck(self._names)
        if knobs.mutes != self._mutes:
            self._mutes = knobs.mutes
            self._deck.mute(knobs.mutes.silenced(self.files))

    def _tick(self) -> None:
        engine = self.engine
        time_s = max((engine.now - engine.latency) / engine.rate, self._time_s)
        self._beat += (time_s - self._time_s) * self.knobs.settings.tempo / 60
        self._time_s = time_s
        self._offsets = self._swings.offsets(time_s, self._beat, _TICK_S, self._input_rms)
        self._turn()

    def _input_rms(self, seconds: float) -> float:
        ring = self.engine.inputs[0]
        frames = np.arange(ring.now - round(seconds * self.engine.rate), ring.now)
        sound = ring.samples[LEFT : RIGHT + 1].take(frames % ring.samples.shape[1], axis=1)
        return math.sqrt(float(np.vdot(sound, sound)) / sound.size)
