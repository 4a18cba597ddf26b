"""The instrument: inputs in, a deck played or two crossfaded, outputs out."""

import weakref
from typing import cast

import numpy as np

from concat_server.engine.beats import Beats, beat_at
from concat_server.engine.controls import Controls
from concat_server.engine.corpus.corpus import Sources, listed
from concat_server.engine.deck import Deck
from concat_server.engine.deck_plan import FeedPlan
from concat_server.engine.dsp.input_ring import InputRing, take_in
from concat_server.engine.dsp.note_encoding import NOTE_VOICES
from concat_server.engine.feed import Feed, advance
from concat_server.engine.kernels.handover import Handover
from concat_server.engine.kernels.intrinsics import address_of, caster, fence
from concat_server.engine.kernels.jit import kernel, quick_entry
from concat_server.engine.kernels.structs import Floats2D, Ints, Struct, aligned
from concat_server.engine.output_bus import OutputBus, master, note_arrival
from concat_server.engine.parameters import Settings
from concat_server.engine.section import play_section
from concat_server.engine.send import MOST_FRAMES
from concat_server.engine.strip import Fade, settle

CROSSFADE_S = 0.25
_SHORTEST_FADE_S = 0.005  # Any less would click.
_STAGGERED_HOPS = 8  # In a fade this long, the new deck is not missed for its first hop.


class Engine(Struct):
    """One thread plays it. Others may build decks, cue them, mute and `tend`.

    It keeps at least `history_s` of each input. With one output, that is the sum of whichever the
    layers name. `stems` are further outputs, which a strip may name as its `stem`.
    """

    inputs: list[InputRing]
    outputs: list[OutputBus]
    coming: Floats2D  # What a limiter looks ahead at. The outputs take turns with it.
    now: int
    keys: Ints  # A `key_word` for each note. They may be written from anywhere, at any time.
    shot_keys: Ints  # The same for one-shots, which have no latency for a render to make up for.
    beats: Beats
    handover: Handover
    deck: Deck
    leaving: Deck  # None, but in a crossfade.
    fixed_latency: int  # Layers that have less are padded to it.
    effort: float  # As in `Timing`.
    is_coasting: bool
    is_pressed: bool  # While it is, a deck that is fading out does not search.
    coasted: int

    def __init__(
        self, sources: Sources, settings: Settings, *, seed: int = 0, history_s: float = 0.0,
        inputs: int = 1, outputs: int = 1, stems: int = 0,
    ) -> None:  # fmt: skip
        process.load()
        self.rate = rate = listed(sources)[0].analysis.rate
        self.inputs = [InputRing(rate, history_s) for _ in range(inputs)]
        self.outputs = [
            OutputBus(number, rate, Controls(settings)) for number in range(outputs + stems)
        ]
        self.keys = self.shot_keys = np.zeros(NOTE_VOICES, np.int64)
        self.effort, self._buses, self.coming = 1.0, outputs, aligned(2, MOST_FRAMES)
        self._feeds = weakref.WeakValueDictionary[FeedPlan, Feed]()
        self.beats, self.handover = Beats(rate=rate, tempo=settings.tempo), Handover()
        self.cue(deck := self.build(sources, settings, seed=seed), crossfade_s=0)
        self.beats.frame = self.beats.input_shift = deck.latency  # As the input's start comes out.
        _take_deck(self)

    @property
    def latency(self) -> int:
        """Samples from input to output, wet and dry alike, for the layer that takes longest."""
        return self.deck.lag + self.outputs[0].limiter.latency

    def build(
        self, sources: Sources, settings: Settings, *, seed: int = 0, before: Deck | None = None
    ) -> Deck:
        """A deck that listens to this engine's inputs. `before` is the last that was cued."""
        sources, buses = listed(sources), self._buses
        for rate in {source.analysis.rate for source in sources} - {self.rate}:
            raise ValueError(f"the corpus is at {rate} Hz, not {self.rate} Hz")
        if any(x.input >= len(self.inputs) or 1 < buses <= x.output for x in settings.layers):
            raise ValueError("a layer names an input or an output that the engine lacks")
        return Deck(
            sources, settings, feed_for=self._feed_for, buses=buses, seed=seed, before=before
        )

    def cue(self, deck: Deck, *, crossfade_s: float = CROSSFADE_S) -> None:
        """Crossfades to `deck` once any fade in progress has been ended, unless another is cued."""
        if self.deck:
            deck.fade.frames = round(max(crossfade_s, _SHORTEST_FADE_S) * self.rate)
        self.handover.offer(deck)
        self.tend()

    def fix_latency(self, frames: int) -> None:
        """Call it before the first block."""
        self.fixed_latency = frames - self.outputs[0].limiter.latency
        _pad(self, self.deck)
        self.beats.frame = self.beats.input_shift = self.deck.lag

    def tend(self) -> None:
        """The work that is kept off the audio path: frees old decks, and grows rolling layers."""
        self.handover.free(self, "leaving")
        layers = [layer for deck in self.handover.kept for layer in cast(Deck, deck).layers]
        self._growth_frames = {layer.corpus.growth_frames for layer in layers} - {0}
        for layer in layers:
            layer.grow()

    def process(self, block: np.ndarray, out: np.ndarray) -> None:
        """Offline: plays, and tends at the same samples however the blocks are cut.

        Both are contiguous float32, with any number of rows and two columns for each bus.
        """
        while self._growth_frames:
            due = min(frames - self.now % frames for frames in self._growth_frames)
            if due > len(block):
                break
            _process_arrays(self.address, block[:due], out[:due])
            block, out = block[due:], out[due:]
            self.tend()
        _process_arrays(self.address, block, out)

    def _feed_for(self, plan: FeedPlan, controls: Controls) -> Feed:
        return self._feeds.get(plan) or self._feeds.setdefault(
            plan, Feed(self.inputs[plan.input], plan.channels, self.rate, controls)
        )


_engine_at, _deck_at, _frames_at = caster(Engine), caster(Deck), caster(Floats2D)


@kernel
def process(engine: Engine, block: Floats2D, out: Floats2D) -> None:
    while len(block):
        frames = min(len(block), _take_deck(engine))
        deck, beats = engine.deck, engine.beats
        if deck.controls.tempo != beats.tempo and not beats.is_led:
            beats.beat, beats.frame = beat_at(beats, engine.now), engine.now
            beats.tempo = deck.controls.tempo
        for number in range(len(engine.inputs)):
            take_in(engine.inputs[number], block[:frames], 2 * number)
        _play(engine, deck, frames, False)
        leaving = engine.leaving
        if leaving:
            for layer in leaving.layers:  # Or its tails would outlast a panic.
                layer.controls.panics = max(layer.controls.panics, deck.controls.panics)
            leaving.fade.frames, leaving.fade.faded = deck.fade.frames, deck.fade.faded
            _play(engine, leaving, frames, engine.is_pressed)
        for bus in engine.outputs:
            master(bus, deck, leaving, engine.coming, out[:frames])
        block, out, engine.now = block[frames:], out[frames:], engine.now + frames
        deck.fade.faded += frames


@kernel
def _take_deck(engine: Engine) -> int:
    """Ends and starts crossfades. Returns how many frames may be played before the next look."""
    address, old = engine.handover.offered, engine.deck
    held = engine.outputs[0].limiter.latency  # A leaving deck's sends have this much more.
    if old and old.fade.frames and old.fade.faded < old.fade.frames + held:
        if address != engine.handover.taken:
            _hurry(old.fade, CROSSFADE_S * engine.beats.rate)
        return min(old.fade.frames + held - old.fade.faded, MOST_FRAMES)
    if old:
        old.fade.frames = 0
    engine.leaving = None  # type: ignore[assignment]
    if address == engine.handover.taken:
        return MOST_FRAMES
    deck = _deck_at(address)
    _pad(engine, deck)
    if old:
        _find_kept(old, deck)
    for strip in deck.strips:
        if not strip.is_kept:
            settle(strip)
    for bus in engine.outputs:
        note_arrival(bus, deck)
    for section in deck.sections:
        timing = section.timing
        if old and section.played_to < 0 and deck.fade.frames >= _STAGGERED_HOPS * timing.hop:
            # So that two decks in a crossfade never search in the same block.
            other = old.sections[0].timing
            played = other.step * other.cell + min(timing.hop, other.hop) // 2
            timing.number = timing.step = played // timing.cell & (timing.cells - 1)
    engine.deck = deck
    if deck.fade.frames:
        engine.leaving, old.fade.is_out = old, True
    fence()
    engine.handover.taken = address
    return min(deck.fade.frames, MOST_FRAMES) if deck.fade.frames else MOST_FRAMES


@kernel
def _find_kept(old: Deck, deck: Deck) -> None:
    for number in range(len(old.strips)):
        strip, is_there = old.strips[number], number < len(deck.strips)
        strip.is_kept = is_there and address_of(strip) == address_of(deck.strips[number])


@kernel
def _hurry(fade: Fade, usual_frames: float) -> None:
    """A long fade goes on from where it is, and ends in the usual time."""
    left = fade.frames - fade.faded
    if left > usual_frames + 2:
        fade.frames = round(fade.frames * usual_frames / left)
        fade.faded = fade.frames - round(usual_frames)


@kernel
def _pad(engine: Engine, deck: Deck) -> None:
    deck.lag = max(engine.fixed_latency, deck.latency)
    for section in deck.sections:
        section.padding = max(engine.fixed_latency - section.timing.latency, 0)
        if section.played_to < 0:
            section.timing.now = section.wet_from = engine.now - section.padding
    for strip in deck.strips:
        strip.lag = max(engine.fixed_latency, strip.latency)


@kernel
def _play(engine: Engine, deck: Deck, frames: int, must_coast: bool) -> None:
    for number in range(len(deck.feeds)):
        controls, padding = deck.feed_controls[number], max(engine.fixed_latency, 0)
        keys = engine.shot_keys if controls.one_shot else engine.keys
        advance(deck.feeds[number], controls, keys, frames, padding)
    for section in deck.sections:
        if section.played_to > engine.now:  # The other deck has it too.
            continue
        section.timing.effort = engine.effort
        section.timing.is_coasting = engine.is_coasting or must_coast
        hops = play_section(section, engine.beats, engine.now, frames, deck.is_teaching)
        engine.coasted += hops * engine.is_coasting


@quick_entry
def _process_arrays(address: int, block: np.ndarray, out: np.ndarray) -> None:
    engine, frames = _engine_at(address), len(block)
    ins, outs = 2 * len(engine.inputs), 2 * len(engine.outputs)
    is_sound = block.shape[1] == ins and out.shape[1] == outs and len(out) == frames
    if frames and not (is_sound and block.strides[0] == 4 * ins and out.strides[0] == 4 * outs):
        raise ValueError("blocks must be contiguous float32, with two columns for each bus")
    process(
        engine,
        _frames_at(block.ctypes.data, frames, ins),
        _frames_at(out.ctypes.data, frames, outs),
    )
