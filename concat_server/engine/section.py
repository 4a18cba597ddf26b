"""Those of a deck's layers that hear one input and keep the same time. No other holds them back."""

from concat_server.engine.beats import Beats, Grid, line_in
from concat_server.engine.corpus.corpus import Source
from concat_server.engine.direct.answers import NO_ANSWER, Answers, answer_to_print, take_table
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.effects.match_eq import match_spectrum
from concat_server.engine.effects.pan_follower import follow_pan
from concat_server.engine.kernels.intrinsics import overwrite
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Struct
from concat_server.engine.layer import Layer, schedule, take_controls
from concat_server.engine.listening.hit_prints import take_print
from concat_server.engine.listening.hits import NEW_HIT, HitFinder
from concat_server.engine.listening.input_analysis import InputAnalysis, listen
from concat_server.engine.parameters import Settings
from concat_server.engine.strip import Strip
from concat_server.engine.timing import Timing
from concat_server.engine.voices.cue_log import note_cell
from concat_server.engine.voices.playing import fade_into, play_voices
from concat_server.engine.voices.polarity import Rivals, judge_polarity
from concat_server.engine.voices.pool import VoicePool, begin_hop, report_voices


class Section(Struct):
    timing: Timing
    padding: int  # Samples by which its time runs behind the engine's, to fix the latency.
    beats: Beats  # The engine's, in its time.
    has_chosen: bool  # For the coming hop.
    inputs: list[InputAnalysis]
    answers: list[Answers]  # For each of those.
    layers: list[Layer]
    grids: list[Grid]  # For each of those.
    pool: VoicePool
    rivals: list[Rivals]
    played_to: int  # The engine's sample number, or -1 before its first block.
    wet_from: int  # The sample number with which its layers' wet sound begins.

    def __init__(self, analysis: Analysis, settings: Settings) -> None:
        self.analysis, self._search = analysis, settings.search
        self.timing, self.beats = Timing(analysis.rate, analysis.window, settings), Beats()
        self.inputs, self.answers, self.layers, self.grids, self.rivals = [], [], [], [], []
        self.pool, self.played_to = VoicePool(self.timing), -1

    def add(
        self, number: int, source: Source, settings: Settings, strip: Strip, first_file: int,
        seed: int,
    ) -> Layer:  # fmt: skip
        if strip.feed not in (feeds := [heard.feed for heard in self.inputs]):
            heard = InputAnalysis(strip.feed, self.timing, self.analysis, self._search)
            self.inputs, feeds = [*self.inputs, heard], [*feeds, strip.feed]
            self.answers = [*self.answers, Answers(len(heard.hits.printer.print))]
        place = feeds.index(strip.feed)
        layer = Layer(
            number, source, settings, strip=strip, heard=self.inputs[place], pool=self.pool,
            beats=self.beats, answers=self.answers[place], first_file=first_file, seed=seed,
        )  # fmt: skip
        self.layers, self.grids = [*self.layers, layer], [*self.grids, Grid(self.beats)]
        sharing = [
            [one for one in self.layers if one.strip.bus == bus]
            for bus in {one.strip.bus for one in self.layers}
        ]
        self.rivals = [
            Rivals(self.timing, [searcher.group for one in layers for searcher in one.searchers])
            for layers in sharing
            if len(layers) > 1
        ]
        return layer


@kernel
def play_section(section: Section, beats: Beats, start: int, frames: int, is_teaching: bool) -> int:
    """Has its layers' wet sound begin with these frames. Returns how many hops it chose for.

    It comes in whole cells, so some of it may be made already.
    """
    timing, now, hops = section.timing, start - section.padding, 0
    overwrite(section.beats, beats)
    section.beats.frame -= section.padding
    section.beats.input_shift -= section.padding
    section.beats.padding = section.padding
    for layer in section.layers:
        for side in layer.strip.wet:
            side[: timing.now - now] = side[now - section.wet_from :]
    section.wet_from, section.played_to = now, start + frames
    while timing.now < now + frames:
        _make_cell(section, timing.now - now, is_teaching)
        hops += timing.is_choosing
    return hops


@kernel
def _make_cell(section: Section, at: int, is_teaching: bool) -> None:
    timing, pool = section.timing, section.pool
    # Controls
    for layer in section.layers:
        take_controls(layer, is_teaching)
    timing.is_choosing = not section.has_chosen and (
        timing.step == timing.search_step or timing.step == 0
    )
    section.has_chosen = timing.step != 0 and (section.has_chosen or timing.is_choosing)
    # Listen
    for number in range(len(section.inputs)):
        heard, answers = section.inputs[number], section.answers[number]
        take_table(answers)
        listen(heard)
        if heard.hits.news == NEW_HIT:
            _recognise(answers, heard.hits)
    # Schedule
    if timing.step == 0:
        begin_hop(pool)
    for number in range(len(section.layers)):
        _keep_time(timing, section.grids[number], section.layers[number].controls.quantise)
        schedule(section.layers[number])
    # Play
    play_voices(pool)
    for rivals in section.rivals:
        judge_polarity(rivals)
    for layer in section.layers:
        layer.bus[:] = 0
        for group in layer.groups:
            if group.count:
                fade_into(group, layer.gain * group.amount * group.sign, layer.bus)
                if len(group.log):
                    note_cell(pool, group)
    # Effects
    for layer in section.layers:
        match_spectrum(layer.eq, layer.bus)
        follow_pan(layer.pan, layer.bus)
        for side in range(2):
            layer.strip.wet[side, at : at + timing.cell] = layer.bus[side]
    if timing.step == timing.cells - 1:
        report_voices(pool)
    timing.now, timing.number = timing.now + timing.cell, timing.number + 1
    timing.step = timing.number & (timing.cells - 1)


@kernel
def _keep_time(timing: Timing, grid: Grid, quantise: float) -> None:
    """Puts one layer's grid in `timing`, for as long as that layer is being scheduled."""
    if timing.is_choosing:
        start = timing.now + (-timing.step & (timing.cells - 1)) * timing.cell
        grid.line = line_in(grid, quantise, start, timing.hop) if quantise else -1
        grid.spacing = quantise * 60 * timing.rate / grid.beats.tempo
    timing.line, timing.line_spacing = grid.line, grid.spacing


@kernel
def _recognise(answers: Answers, hits: HitFinder) -> None:
    hits.answer = NO_ANSWER
    if len(answers.table.prints):
        take_print(hits.printer, hits.onset)
        hits.answer = answer_to_print(answers.table, hits.printer.print)
