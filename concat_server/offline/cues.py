"""Which part of which file sounds when in a render."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from concat_server.engine.deck import Deck
from concat_server.engine.layer import Layer
from concat_server.engine.section import Section
from concat_server.engine.voices.cue_log import log_the_rest
from concat_server.engine.voices.pool import Heard
from concat_server.offline.player import Player

_LOG_ROWS = 8192  # More voices than a group can end between two calls of `gather`.


@dataclass(slots=True)
class Cue:
    """Times are the render's, and take in the fades."""

    start_s: float
    end_s: float
    layer: str
    file: str  # Empty for a rolling layer, whose sound is the input's.
    offset_s: float
    speed: float
    gain: float  # On the file as it is.
    fade_in_s: float
    fade_out_s: float

    @property
    def semitones(self) -> float:
        return 12 * math.log2(self.speed)

    @property
    def level_db(self) -> float:
        return 20 * math.log10(self.gain)


class _Source(NamedTuple):
    section: Section
    layer: Layer
    name: str


class CueGatherer:
    """Gives `write` each cue in the order of their starts, and holds only those that it must."""

    def __init__(self, player: Player, write: Callable[[Cue], None]) -> None:
        self._engine, self._write = player.engine, write
        self._sources: list[_Source] = []
        self._waiting: list[Cue] = []
        # The paper's search plays a window at a time. These may yet go on, by where and when.
        self._open: dict[tuple[object, ...], Cue] = {}
        self._follow(player.deck, player.layers)
        player.on_deck.append(self._follow)

    def gather(self, end_s: float | None = None) -> None:
        """Give `end_s`, the render's length, in the last call."""
        engine, sources, self._sources = self._engine, self._sources, []
        decks = engine.deck, engine.leaving, cast(Deck, engine.handover.kept[-1])
        in_use = [layer for deck in decks if deck for layer in deck.layers]
        now_s = horizon_s = (engine.now - engine.latency) / engine.rate
        for source in sources:
            goes_on = end_s is None and source.layer in in_use
            self._sources += [source] * goes_on
            for group in source.layer.groups:
                if not goes_on:
                    log_the_rest(source.section.pool, group)
                if group.logged:
                    self._take(source, group.log[: group.logged])
                    group.logged = 0
                for heard in (voice.heard for voice in group.voices[: group.count]):
                    if heard.cells:
                        horizon_s = min(horizon_s, self._time_s(source, heard.start))
        self._open = {key: x for key, x in self._open.items() if x.end_s > now_s - 0.5}
        horizon_s = min([horizon_s, *(cue.start_s for cue in self._open.values())])
        self._waiting.sort(key=lambda cue: cue.start_s)
        due = [cue for cue in self._waiting if end_s is not None or cue.start_s < horizon_s]
        del self._waiting[: len(due)]
        for cue in due:
            if end_s is not None and cue.end_s > end_s:
                cue.end_s, cue.fade_out_s = end_s, max(cue.fade_out_s - (cue.end_s - end_s), 0)
            if cue.start_s < 0:
                cue.start_s, cue.offset_s = 0.0, cue.offset_s - cue.start_s * cue.speed
            if cue.offset_s < 0:  # A grain may begin in the silence before its file.
                cue.start_s, cue.offset_s = cue.start_s - cue.offset_s / cue.speed, 0.0
            if cue.end_s > cue.start_s:
                self._write(cue)

    def _follow(self, deck: Deck, names: Sequence[str]) -> None:
        for section in deck.sections:
            for layer in section.layers:
                if all(layer is not known.layer for known in self._sources):
                    self._sources.append(_Source(section, layer, names[layer.number]))
                    for group in layer.groups:
                        group.log = np.zeros(_LOG_ROWS, Heard.dtype)

    def _time_s(self, source: _Source, frame: int) -> float:
        return (frame + source.section.padding - self._engine.deck.lag) / self._engine.rate

    def _take(self, source: _Source, log: np.ndarray) -> None:
        corpus, rate, hop = source.layer.corpus, self._engine.rate, source.section.timing.hop
        segments = corpus.view.segments[log["segment"]][["file", "start_s", "speed", "peak"]]
        zero_s, is_paper = self._time_s(source, 0), bool(source.layer.searchers[0].paper)
        for row, (file, start_s, stretch, peak) in zip(
            log.tolist(), segments.tolist(), strict=True
        ):
            segment, origin, speed, start, end, rise, fall, power, cells = row
            cue = Cue(
                zero_s + start / rate, zero_s + end / rate, source.name,
                "" if corpus.growth_frames else corpus.files[file],
                start_s + origin / rate * stretch, speed * stretch, math.sqrt(power / cells) / peak,
                min(rise, end - start) / rate, min(fall, end - start) / rate,
            )  # fmt: skip
            if is_paper and rise == fall == hop:
                place = source.layer.address, segment
                if earlier := self._open.pop((*place, start, round(origin)), None):
                    hops = round((earlier.end_s - earlier.start_s) * rate / hop) - 1
                    earlier.gain = math.sqrt((hops * earlier.gain**2 + cue.gain**2) / (hops + 1))
                    earlier.end_s = cue.end_s
                self._open[*place, start + hop, round(origin + hop * speed)] = earlier or cue
                if earlier:
                    continue
            self._waiting.append(cue)
