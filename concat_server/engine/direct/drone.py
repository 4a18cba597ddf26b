"""`drone`: grains from around the map's point, with no input to follow."""

import math

import numpy as np

from concat_server.engine.beats import CUT_S
from concat_server.engine.corpus.scout import Scout
from concat_server.engine.corpus.tables import Corpus
from concat_server.engine.corpus.territory import Territory
from concat_server.engine.direct.shots import Shots
from concat_server.engine.dsp.panning import side_gains
from concat_server.engine.parameters import Settings

_RMS = 0.14  # At `drone=1`: -17 dB, which leaves room for the peaks of noise.
_FAINTEST = 0.01  # A quieter grain is not raised in full, since its hiss would come too.
_LONGEST_FADE_S = 0.25
_CHOICES = 16


class Drone:
    def __init__(self, corpus: Corpus, scout: Scout, seed: tuple[int, ...]) -> None:
        self.shots, self._corpus, self._scout = Shots(corpus), corpus, scout
        self._random = np.random.default_rng((*seed, 1))
        self._found = np.zeros((_CHOICES, 2), np.int32)
        self._due = 1.0  # Grains that are owed.
        self._usual_frames = math.inf  # How long the latest have been: short sounds end early.

    def hop(
        self, now: int, frames: int, line: int | None, territory: Territory, settings: Settings
    ) -> None:
        """Starts this hop's grains. With `quantise` they start at `line`, if the hop has one."""
        length = settings.grain_length / 1000 * self._corpus.analysis.rate
        self._usual_frames = min(self._usual_frames, length)
        owed = settings.polyphony * frames / self._usual_frames
        self._due = min(self._due + owed, settings.polyphony)
        if settings.quantise and line is None:
            return
        self._scout.aim(territory, settings)
        while self._due >= 1:
            self._due -= 1
            offset = int(self._random.random() * frames) if line is None else line
            if self.shots.table["end"].min() <= now:
                self._start(now + offset, length, territory, settings)

    def _start(self, start: int, length: float, territory: Territory, settings: Settings) -> None:
        corpus, random, speed = self._corpus, self._random, 2 ** (settings.grain_pitch / 12)
        view, rate = corpus.view, corpus.analysis.rate
        self._scout.draw(self._found)
        lives = territory.playable.outlook["life"][self._found[:, 0]] * (view.hop / speed)
        best = int((np.minimum(lives, length) * random.uniform(0.5, 1, _CHOICES)).argmax())
        window = int(self._found[best, 0])
        frames = max(int(min(length, lives[best], corpus.playable_frames(window, speed))), 1)
        self._usual_frames += 0.3 * (max(frames, view.hop) - self._usual_frames)
        take = int(view.windows[window]["take"])
        levels = view.windows["rms"][window : window + math.ceil(frames * speed / view.hop)]
        fall = min(frames / 2, _LONGEST_FADE_S * rate)
        power = settings.polyphony * (1 - 1.25 * fall / frames)  # What the fades leave of it.
        gain = _RMS * view.takes[take]["gain"] / max(levels.max(), _FAINTEST) / math.sqrt(power)
        # Not on the windows' own steps, or neighbours would add up as a comb filter.
        origin = (window - view.takes[take]["first"] - random.random() / 2) * view.hop
        self.shots.fire(
            take, max(int(origin), 0), speed, start, frames, fall=fall, gain=gain,
            rise=CUT_S * rate if settings.quantise else fall,
            sides=side_gains(0.5, random.random(), settings.spread),
        )  # fmt: skip
