"""The instrument: input in, decks crossfaded and mixed with the dry signal, output out."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from concat_server.engine.beats import Beats
from concat_server.engine.corpus.tables import Rolling
from concat_server.engine.deck import Deck, Layers, layers_of
from concat_server.engine.dsp.input_history import InputHistory
from concat_server.engine.dsp.input_ring import InputRing, glide, glide_rate, is_at_rest
from concat_server.engine.dsp.limiter import Limiter
from concat_server.engine.dsp.note_synth import NoteSynth
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.parameters import Settings

CROSSFADE_S = 0.25
_CHUNK = 2048
_STAGGERED_HOPS = 8  # In a fade this long, the new deck is not missed for its first hop.


def _amplitude(db: float) -> float:
    return float(10 ** (db / 20))


def _desk(settings: Settings) -> Settings:
    """The levels as `bypass` leaves them."""
    if not settings.bypass:
        return settings
    return replace(settings, mix=0.0, input_gain=0.0, output_gain=0.0, note_blend=0.0)


class Engine:
    """Call `process` from one thread. Another may build decks, cue them and empty `retired`.

    It keeps enough of the input for its first deck's rolling layers, and at least `history_s`.
    """

    def __init__(
        self, corpus: Layers, settings: Settings, *, seed: int = 0, history_s: float = 0.0
    ) -> None:
        self.rate = layers_of(corpus)[0].analysis.rate
        desk = _desk(settings)
        self.input_ring = InputRing(self.rate, _amplitude(desk.input_gain))
        self.synth = NoteSynth(self.rate, desk)
        rolling_s = [layer.seconds for layer in layers_of(corpus) if isinstance(layer, Rolling)]
        history_s = max([history_s, *rolling_s])
        self._history = InputHistory(self.rate, history_s) if history_s else None
        self.beats = Beats(self.rate, 0, settings.tempo)
        self.deck = self.build(corpus, settings, seed=seed)
        self.beats.set(self.deck.latency, 0.0, settings.tempo)  # As the input's start comes out.
        self.retired: deque[Deck] = deque()  # Freeing a deck is slow, so it is left to the owner.
        self.muted = False
        self.effort, self.coasting = 1.0, False  # For every deck that plays; see `Deck`.
        self.coasted = 0
        self.is_pressed = False  # While set, a deck that is fading out does not search.
        self._cued: deque[tuple[Deck, int]] = deque()
        self._leaving: Deck | None = None
        self._faded = self._fade_frames = 1
        self._wet = np.zeros((2, 2, _CHUNK), np.float32)
        self._knobs = np.array([[desk.mix] * 2, [self._gain(desk)] * 2], float)
        self._master = np.full(2, _amplitude(settings.master))
        self._glide = glide_rate(self.rate)
        self._limiter = Limiter(self.rate)

    @property
    def latency(self) -> int:
        """Samples from input to output, wet and dry alike."""
        return self.deck.latency + self._limiter.latency

    def build(self, corpus: Layers, settings: Settings, *, seed: int = 0) -> Deck:
        """A deck that listens to this engine's input."""
        if (rate := layers_of(corpus)[0].analysis.rate) != self.rate:
            raise ValueError(f"the corpus is at {rate} Hz, not {self.rate} Hz")
        return Deck(corpus, self.input_ring, settings, seed, self._history, self.beats)

    def cue(self, deck: Deck, *, crossfade_s: float = CROSSFADE_S) -> None:
        """Crossfades to `deck` once any fade in progress has ended, unless another is cued."""
        self._cued.append((deck, max(round(crossfade_s * self.rate), 1)))

    def process(self, block: np.ndarray, out: np.ndarray) -> None:
        """Turns `block` into `out`: contiguous float32 (frames, 2), of any length."""
        done = 0
        while done < len(block):
            if self._cued and self._leaving is None:
                self._start_crossfade()
            end = min(done + _CHUNK, len(block))
            if self._leaving:
                end = min(end, done + self._fade_frames - self._faded)
            self._process_chunk(block[done:end], out[done:end])
            done = end

    def _gain(self, settings: Settings) -> float:
        return 0.0 if self.muted or settings.panic else _amplitude(settings.output_gain)

    def _play(self, deck: Deck, now: int, frames: int, wet: np.ndarray) -> None:
        deck.effort, deck.coasting, coasted = self.effort, self.coasting, deck.coasted
        deck.coasting |= self.is_pressed and deck is self._leaving
        deck.play(now, frames, wet)
        self.coasted += (deck.coasted - coasted) * self.coasting

    def _start_crossfade(self) -> None:
        while len(self._cued) > 1:
            self.retired.append(self._cued.popleft()[0])
        self._leaving, self._faded = self.deck, 0
        self.deck, self._fade_frames = self._cued.popleft()
        if self._fade_frames >= _STAGGERED_HOPS * self.deck.hop:
            self.deck.stagger(self._leaving)

    def _process_chunk(self, block: np.ndarray, out: np.ndarray) -> None:
        deck, leaving, settings = self.deck, self._leaving, _desk(self.deck.settings)
        now, frames = self.input_ring.now, len(block)
        self.input_ring.write(block, _amplitude(settings.input_gain))
        if self._history:
            self._history.follow(self.input_ring)
        self.beats.keep(settings.tempo, now)
        self.synth.blend_into(self.input_ring, frames, settings)
        self._play(deck, now, frames, self._wet[0])
        if leaving:
            self._play(leaving, now, frames, self._wet[1])
        _mix(
            self._wet, self.input_ring.samples, now - deck.latency, now - (leaving or deck).latency,
            self._faded, self._fade_frames, self._knobs, float(settings.mix),
            self._gain(settings), self._glide, out,
        )  # fmt: skip
        self._limiter.process(out)
        _fade(out, self._master, _amplitude(settings.master), self._glide)
        if leaving:
            self._faded += frames
            if self._faded == self._fade_frames:
                self.retired.append(leaving)
                self._leaving = None


@kernel
def _fade(out: np.ndarray, fader: np.ndarray, goal: float, speed: float) -> None:
    if goal != 1 or not is_at_rest(fader, goal):
        for i in range(len(out)):
            gain = glide(fader, goal, speed)
            out[i, 0] *= gain
            out[i, 1] *= gain


@kernel
def _mix(
    wet: np.ndarray,
    ring: np.ndarray,
    dry_at: int,
    old_dry_at: int,
    faded: int,
    fade_frames: int,
    knobs: np.ndarray,
    mix_goal: float,
    gain_goal: float,
    speed: float,
    out: np.ndarray,
) -> None:
    mask = ring.shape[1] - 1
    is_still = faded >= fade_frames and is_at_rest(knobs[1], gain_goal)
    if is_still and mix_goal == 1 and is_at_rest(knobs[0], mix_goal):
        for i in range(len(out)):
            out[i, 0], out[i, 1] = gain_goal * wet[0, 0, i], gain_goal * wet[0, 1, i]
        return
    rising, falling, wet_gain, dry_gain, last_mix = 1.0, 0.0, 1.0, 0.0, 1.0
    for i in range(len(out)):
        mix, gain = glide(knobs[0], mix_goal, speed), glide(knobs[1], gain_goal, speed)
        if mix != last_mix:  # Wet and dry are unrelated in phase, so their powers add.
            wet_gain, dry_gain = math.sin(math.pi / 2 * mix), math.sin(math.pi / 2 * (1 - mix))
            last_mix = mix
        if faded < fade_frames:
            progress = (faded + i) / fade_frames
            angle = math.pi / 2 * progress * progress * (3 - 2 * progress)
            rising, falling = math.sin(angle), math.cos(angle)
        for side in range(2):
            grains = rising * wet[0, side, i] + falling * wet[1, side, i]
            # Both decks' dry signals are the same sound, so there it is amplitudes that add.
            dry = rising**2 * ring[side, (dry_at + i) & mask]
            dry += falling**2 * ring[side, (old_dry_at + i) & mask]
            out[i, side] = gain * (wet_gain * grains + dry_gain * dry)
