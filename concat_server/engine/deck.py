"""One preset's layers, ready to play."""

from collections.abc import Sequence

import numpy as np

from concat_server.engine.beats import Beats, Grid, line_in
from concat_server.engine.controls import Controls
from concat_server.engine.corpus.corpus import Source
from concat_server.engine.direct.answers import NO_ANSWER, Answers, answer_to_print, take_table
from concat_server.engine.dsp.input_ring import InputRing
from concat_server.engine.dsp.note_synth import NoteSynth
from concat_server.engine.dsp.vectors import add_scaled
from concat_server.engine.effects.match_eq import match_spectrum
from concat_server.engine.effects.pan_follower import follow_pan
from concat_server.engine.kernels.intrinsics import overwrite
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats3D, Struct, aligned
from concat_server.engine.layer import Layer, schedule, take_controls
from concat_server.engine.listening.hit_prints import take_print
from concat_server.engine.listening.hits import NEW_HIT, HitFinder
from concat_server.engine.listening.input_analysis import InputAnalysis, listen
from concat_server.engine.parameters import Settings
from concat_server.engine.timing import Timing
from concat_server.engine.voices.playing import fade_into, play_voices
from concat_server.engine.voices.polarity import Rivals, judge_polarity
from concat_server.engine.voices.pool import VoicePool, begin_hop, report_voices

MOST_FRAMES = 2048  # That it is asked for at once.
Patch = tuple[int, int]  # The input that a layer hears, and the output that it plays to.


class Deck(Struct):
    """`settings` may be replaced between blocks; parameters that rebuild keep their first value."""

    controls: Controls  # For the levels of the inputs and outputs. Each layer has its own.
    generation: int  # The owner's number for it.
    crossfade_frames: int
    # As it came in: the last deck's levels over its own, and the same as a difference.
    gain_before: float
    blend_before: float
    level_before: float  # The last deck's own, which a fader raised meanwhile must not multiply.
    padding: int  # Samples by which its time runs behind the engine's, to fix the latency.
    beats: Beats  # The engine's, in its time.
    timing: Timing
    grid: Grid
    has_chosen: bool  # For the coming hop.
    inputs: list[InputAnalysis]
    layers: list[Layer]
    pool: VoicePool
    rivals: list[Rivals]
    answers: Answers
    is_teaching: bool  # Hits are to be found, even if none is answered.
    wet: Floats3D  # (output, side, frame),
    wet_from: int  # from this sample number.

    def __init__(
        self, sources: Sequence[Source], patches: Sequence[Patch], settings: Settings, *,
        rings: Sequence[InputRing], outputs: int, synth: NoteSynth, seed: int,
    ) -> None:  # fmt: skip
        analysis = sources[0].analysis
        if any(source.analysis != analysis for source in sources):
            raise ValueError("a deck's layers must be analysed alike")
        if not all(0 <= a < len(rings) and 0 <= b < outputs for a, b in patches):
            raise ValueError("a layer is patched to an input or output that the engine lacks")
        self._settings, self.controls = settings, Controls(settings)
        self.timing = timing = Timing(analysis.rate, analysis.window, settings)
        beats = Beats()
        self.hop, self.latency, self.grid = timing.hop, timing.latency, Grid(beats)
        self.beats, self.gain_before = beats, 1.0
        heard = {
            n: InputAnalysis(rings[n], timing, analysis, settings.search) for n in dict(patches)
        }
        self.inputs, self.pool = [*heard.values()], VoicePool(timing)
        self.analysis, self.answers = analysis, Answers(len(self.inputs[0].hits.printer.print))
        self.layers, self.files = [], list[str]()
        for number, (source, (a, b)) in enumerate(zip(sources, patches, strict=True)):
            layer = Layer(
                number, source, settings, heard=heard[a], output=b, pool=self.pool, beats=beats,
                synth=synth, answers=self.answers, first_file=len(self.files), seed=seed,
            )  # fmt: skip
            self.layers, self.files = [*self.layers, layer], [*self.files, *layer.corpus.files]
        sharing = [[layer for layer in self.layers if layer.output == n] for n in range(outputs)]
        self.rivals = [
            Rivals(timing, [searcher.group for layer in layers for searcher in layer.searchers])
            for layers in sharing
            if len(layers) > 1
        ]
        self.wet = aligned(outputs, 2, MOST_FRAMES + timing.cell)

    @property
    def settings(self) -> Settings:
        return self._settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self._settings = settings
        self.controls.set(settings)
        set_controls(self, self.controls)

    def mute(self, muted: np.ndarray) -> None:
        """By a flag for each file, layer after layer."""
        ends = np.cumsum([len(layer.corpus.files) for layer in self.layers])
        for layer, flags in zip(self.layers, np.split(muted, ends[:-1]), strict=True):
            layer.mute(flags)


@kernel
def set_controls(deck: Deck, controls: Controls) -> None:
    overwrite(deck.controls, controls)
    for layer in deck.layers:
        overwrite(layer.controls, controls)


@kernel
def make_cell(deck: Deck, at: int) -> None:
    """Fills the cell of `wet` that begins `at`."""
    timing, pool, whole_weight = deck.timing, deck.pool, 0.0
    # Controls
    for layer in deck.layers:
        whole_weight += layer.controls.layers[layer.number]
    for layer in deck.layers:
        take_controls(layer, max(whole_weight, 1.0), deck.is_teaching)
    take_table(deck.answers)
    _keep_time(deck)
    # Listen
    for heard in deck.inputs:
        listen(heard)
        if heard.hits.news == NEW_HIT:
            _recognise(deck, heard.hits)
    # Schedule
    if timing.step == 0:
        begin_hop(pool)
    for layer in deck.layers:
        schedule(layer)
    # Play
    play_voices(pool)
    for rivals in deck.rivals:
        judge_polarity(rivals)
    for layer in deck.layers:
        layer.bus[:] = 0
        for group in layer.groups:
            if group.count:
                fade_into(group, layer.gain * group.amount * group.sign, layer.bus)
    # Effects
    for layer in deck.layers:
        match_spectrum(layer.eq, layer.bus)
        follow_pan(layer.pan, layer.bus)
    # Route
    for side in range(2):
        for output in deck.wet:
            output[side, at : at + timing.cell] = 0
        for layer in deck.layers:
            add_scaled(deck.wet[layer.output, side, at : at + timing.cell], 1.0, layer.bus[side])
    if timing.step == timing.cells - 1:
        report_voices(pool)
    timing.now, timing.number = timing.now + timing.cell, timing.number + 1
    timing.step = timing.number & (timing.cells - 1)


@kernel
def _keep_time(deck: Deck) -> None:
    timing, quantise = deck.timing, deck.controls.quantise
    timing.is_choosing = not deck.has_chosen and (
        timing.step == timing.search_step or timing.step == 0
    )
    if timing.is_choosing:
        start = timing.now + (-timing.step & (timing.cells - 1)) * timing.cell
        timing.line = line_in(deck.grid, quantise, start, timing.hop) if quantise else -1
        timing.line_spacing = quantise * 60 * timing.rate / deck.grid.beats.tempo
    deck.has_chosen = timing.step != 0 and (deck.has_chosen or timing.is_choosing)


@kernel
def _recognise(deck: Deck, hits: HitFinder) -> None:
    hits.answer = NO_ANSWER
    if len(deck.answers.table.prints):
        take_print(hits.printer, hits.onset)
        hits.answer = answer_to_print(deck.answers.table, hits.printer.print)
