"""The instrument: inputs in, a deck played or two crossfaded, outputs out."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from concat_server.engine.beats import Beats, beat_at
from concat_server.engine.controls import Controls
from concat_server.engine.corpus.corpus import Sources, listed
from concat_server.engine.deck import MOST_FRAMES, Deck, Patch, make_cell
from concat_server.engine.dsp.input_ring import InputRing, take_in
from concat_server.engine.dsp.note_synth import NoteSynth, blend_notes
from concat_server.engine.kernels.handover import Handover
from concat_server.engine.kernels.intrinsics import caster, fence, overwrite
from concat_server.engine.kernels.jit import kernel, quick_entry
from concat_server.engine.kernels.structs import Floats2D, Struct
from concat_server.engine.output_bus import OutputBus, master
from concat_server.engine.parameters import Settings

CROSSFADE_S = 0.25
_SHORTEST_FADE_S = 0.005  # Any less would click.
_STAGGERED_HOPS = 8  # In a fade this long, the new deck is not missed for its first hop.


class Engine(Struct):
    """One thread plays it. Others may build decks, cue them, mute and `tend`.

    It keeps enough of each input for its first deck, and at least `history_s`. Notes are blended
    into the first input, and an output's dry sound is the input of its number, or else the last.
    """

    inputs: list[InputRing]
    outputs: list[OutputBus]
    now: int
    synth: NoteSynth
    beats: Beats
    handover: Handover
    deck: Deck
    leaving: Deck  # None, but in a crossfade.
    faded: int
    fixed_latency: int  # Decks that have less are padded to it.
    effort: float  # As in `Timing`.
    is_coasting: bool
    is_pressed: bool  # While it is, a deck that is fading out does not search.
    coasted: int

    def __init__(
        self, sources: Sources, settings: Settings, *, seed: int = 0, history_s: float = 0.0,
        inputs: int = 1, outputs: int = 1, patches: Sequence[Patch] = (),
    ) -> None:  # fmt: skip
        process.load()
        self.rate = rate = listed(sources)[0].analysis.rate
        controls = Controls(settings)
        history_s = max(history_s, *(x.history_s for x in listed(sources)))
        self.inputs = rings = [
            InputRing(rate, controls.input_level, history_s) for _ in range(inputs)
        ]
        self.outputs = [
            OutputBus(n, rings[min(n, inputs - 1)], rate, controls) for n in range(outputs)
        ]
        self.synth, self.effort = NoteSynth(rate, controls), 1.0
        self.beats, self.handover = Beats(rate=rate, tempo=settings.tempo), Handover()
        self.cue(deck := self.build(sources, settings, seed=seed, patches=patches), crossfade_s=0)
        self.beats.frame = self.beats.input_shift = deck.latency  # As the input's start comes out.
        _take_deck(self)

    @property
    def latency(self) -> int:
        """Samples from input to output, wet and dry alike."""
        return self.deck.latency + self.deck.padding + self.outputs[0].limiter.latency

    def build(
        self, sources: Sources, settings: Settings, *, seed: int = 0, patches: Sequence[Patch] = ()
    ) -> Deck:
        """A deck that listens to this engine's inputs."""
        sources = listed(sources)
        if (rate := sources[0].analysis.rate) != self.rate:
            raise ValueError(f"the corpus is at {rate} Hz, not {self.rate} Hz")
        return Deck(
            sources, patches or [(0, 0)] * len(sources), settings, rings=self.inputs,
            outputs=len(self.outputs), synth=self.synth, seed=seed,
        )  # fmt: skip

    def cue(self, deck: Deck, *, crossfade_s: float = CROSSFADE_S) -> None:
        """Crossfades to `deck` once any fade in progress has been ended, unless another is cued."""
        deck.crossfade_frames = round(max(crossfade_s, _SHORTEST_FADE_S) * self.rate) * bool(
            self.deck
        )
        self.handover.offer(deck)
        self.tend()

    def fix_latency(self, frames: int) -> None:
        """Call it before the first block."""
        self.fixed_latency = frames - self.outputs[0].limiter.latency
        _pad(self, self.deck)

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
            take_in(engine.inputs[number], block[:frames], 2 * number, deck.controls.input_level)
        blend_notes(engine.synth, engine.inputs[0], frames, deck.controls)
        _play(engine, deck, frames, False)
        if engine.leaving:
            for layer in engine.leaving.layers:  # Or its tails would outlast a panic.
                layer.controls.panics = max(layer.controls.panics, deck.controls.panics)
            _play(engine, engine.leaving, frames, engine.is_pressed)
        for bus in engine.outputs:
            master(bus, deck, engine.leaving, engine.faded, out[:frames])
        block, out, engine.now = block[frames:], out[frames:], engine.now + frames
        engine.faded = engine.faded + frames


@kernel
def _take_deck(engine: Engine) -> int:
    """Ends and starts crossfades. Returns how many frames may be played before the next look."""
    address, old = engine.handover.offered, engine.deck
    if old and engine.faded < old.crossfade_frames:
        if address != engine.handover.taken:
            _hurry(engine)
        return min(old.crossfade_frames - engine.faded, MOST_FRAMES)
    engine.leaving = None  # type: ignore[assignment]
    if address == engine.handover.taken:
        return MOST_FRAMES
    deck, timing = _deck_at(address), _deck_at(address).timing
    _pad(engine, deck)
    if old and deck.crossfade_frames > CROSSFADE_S * timing.rate + 1:
        deck.blend_before = old.controls.wet_blend - deck.controls.wet_blend
        if old.controls.output_level and deck.controls.output_level:
            deck.gain_before = old.controls.output_level / deck.controls.output_level
            deck.level_before = old.controls.output_level
    if old and deck.crossfade_frames >= _STAGGERED_HOPS * timing.hop:
        # So that two decks in a crossfade never search in the same block.
        played = old.timing.step * old.timing.cell + min(timing.hop, old.timing.hop) // 2
        timing.number = timing.step = played // timing.cell & (timing.cells - 1)
    engine.deck, engine.faded = deck, 0
    if deck.crossfade_frames:
        engine.leaving = old
    fence()
    engine.handover.taken = address
    return min(deck.crossfade_frames, MOST_FRAMES) if deck.crossfade_frames else MOST_FRAMES


@kernel
def _hurry(engine: Engine) -> None:
    """A long fade goes on from where it is, and ends in the usual time."""
    deck, usual = engine.deck, CROSSFADE_S * engine.beats.rate
    left = deck.crossfade_frames - engine.faded
    if left > usual + 2:
        deck.crossfade_frames = round(deck.crossfade_frames * usual / left)
        engine.faded = deck.crossfade_frames - round(usual)


@kernel
def _pad(engine: Engine, deck: Deck) -> None:
    deck.padding = max(engine.fixed_latency - deck.timing.latency, 0)
    deck.timing.now = deck.wet_from = engine.now - deck.padding


@kernel
def _play(engine: Engine, deck: Deck, frames: int, must_coast: bool) -> None:
    """Has `deck.wet` begin with the next `frames`. It comes in whole cells, so some may be made."""
    timing, now = deck.timing, engine.now - deck.padding
    overwrite(deck.beats, engine.beats)
    deck.beats.frame -= deck.padding
    deck.beats.input_shift -= deck.padding
    for output in deck.wet:
        for side in output:
            side[: timing.now - now] = side[now - deck.wet_from :]
    timing.effort, timing.is_coasting = engine.effort, engine.is_coasting or must_coast
    deck.wet_from = now
    while timing.now < now + frames:
        make_cell(deck, timing.now - now)
        engine.coasted += timing.is_choosing and engine.is_coasting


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
