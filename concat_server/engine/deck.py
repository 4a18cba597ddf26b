"""One preset's layers, ready to play."""

from collections.abc import Callable, Sequence

import numpy as np

from concat_server.engine.controls import ControlRows, Controls, ControlTable
from concat_server.engine.corpus.corpus import Source
from concat_server.engine.deck_plan import FeedPlan, LayerPlan, Making, carried_over, plan_of
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.feed import Feed
from concat_server.engine.kernels.intrinsics import overwrite
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Ints, Struct
from concat_server.engine.layer import Layer
from concat_server.engine.parameters import Settings
from concat_server.engine.section import Section
from concat_server.engine.strip import Fade, Strip
from concat_server.engine.timing import Timing


class Deck(Struct):
    """`settings` may be replaced between blocks, but what `plan_of` gives keeps its first value.

    They may name more layers than there are `sources`. Those pass on only their dry sound.
    Layers of the deck `before` that no change touches are in both decks, and play straight on.
    """

    controls: Controls  # The preset's. Each layer has its own.
    generation: int  # The owner's number for it.
    control_rows: ControlRows  # Kept here, since handing an array to a kernel is slow.
    fade: Fade
    feeds: list[Feed]
    feed_controls: list[Controls]
    feed_of: Ints  # By layer.
    sections: list[Section]
    layers: list[Layer]
    strips: list[Strip]  # For each layer, and then for those that have no source.
    hop: int  # The shortest of any layer.
    latency: int  # The longest,
    lag: int  # which is this with the padding.
    is_low_latency: bool  # In any section.
    is_teaching: bool  # Hits are to be found, even if none is answered.

    def __init__(
        self, sources: Sequence[Source], settings: Settings, *,
        feed_for: Callable[[FeedPlan, Controls], Feed], buses: int, seed: int,
        before: "Deck | None" = None,
    ) -> None:  # fmt: skip
        plans, self._settings = plan_of(settings, len(sources)), settings
        own = [settings.of_layer(number) for number in range(len(plans))]
        makings = self._makings = _makings(sources, plans, own)
        self.controls, self.fade = Controls(settings), Fade()
        self._table: ControlTable = before._table if before else ControlTable()
        self.control_rows = self._table.rows
        kept: dict[int, Strip] = {}
        self._homes: dict[object, Section] = {}
        if before:
            kept = {n: before.strips[n] for n in carried_over(before._makings, makings)}
            keys = (makings[n].section for n in kept if n < len(sources))
            self._homes = {key: before._homes[key] for key in keys}
        controls = [kept[n].controls if n in kept else Controls(x) for n, x in enumerate(own)]
        users = {x.feed: [n for n, y in enumerate(plans) if y.feed == x.feed] for x in plans}
        self.feed_controls = [self.controls if n[1:] else controls[n[0]] for n in users.values()]
        self.feeds = [*map(feed_for, users, self.feed_controls)]
        self.feed_of = np.array([[*users].index(plan.feed) for plan in plans], np.int64)
        for source, making, one in zip(sources, makings, own, strict=False):
            if making.section not in self._homes:
                self._homes[making.section] = Section(source.analysis, one)
        homes = [self._homes[making.section] for making in makings[: len(sources)]]
        self.sections, timings = [*dict.fromkeys(homes)], [home.timing for home in homes]
        self.hop = min(timing.hop for timing in timings)
        self.is_low_latency = any(timing.is_low_latency for timing in timings)
        rate = sources[0].analysis.rate
        timings += [Timing(rate, Analysis.of(x, rate).window, x) for x in own[len(sources) :]]
        self.latency = max(timing.latency for timing in timings)

        def new_strip(number: int) -> Strip:
            mine, feed, plan = controls[number], self.feeds[self.feed_of[number]], plans[number]
            mine.weight, mine.is_muted = settings.layer(number)[:2]
            strip = Strip(mine, feed, plan.output * (buses > 1), timings[number])
            sharers = [n for n, other in enumerate(plans) if other.output == plan.output]
            twins = [n for n in sharers if plans[n].feed.input == plan.feed.input]
            strip.sharers = [controls[n] for n in sharers if n < len(sources)]
            strip.twins = [controls[n] for n in twins]
            strip.latency = min(timings[n].latency for n in twins)  # Two would make a comb.
            return strip

        self.strips = [kept.get(number) or new_strip(number) for number in range(len(plans))]
        self.layers = [
            before.layers[n]
            if before and n in kept
            else home.add(n, source, own[n], self.strips[n], makings[n].first_file, seed)
            for n, (source, home) in enumerate(zip(sources, homes, strict=True))
        ]
        self.files = [file for layer in self.layers for file in layer.corpus.files]

    @property
    def settings(self) -> Settings:
        return self._settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self._settings = settings
        self._table.set(settings)
        _set_own_controls(self)

    def mute(self, muted: np.ndarray) -> None:
        """By a flag for each file, layer after layer."""
        for layer in self.layers:
            layer.mute(muted[layer.files])


def _makings(
    sources: Sequence[Source], plans: Sequence[LayerPlan], own: Sequence[Settings]
) -> list[Making]:
    makings, first_file = [], 0
    for number, (plan, one) in enumerate(zip(plans, own, strict=True)):
        source = sources[number] if number < len(sources) else None
        pace = one.search, one.search == "guided" and one.latency
        section = (source.analysis, pace, plan.feed.input) if source else number
        makings.append(Making(source, plan, first_file, section))
        first_file += len(source.files) if source else 0
    return makings


@kernel
def set_controls(deck: Deck, rows: ControlRows) -> None:
    overwrite(deck.controls, rows[0])
    for number in range(len(deck.strips)):
        overwrite(deck.strips[number].controls, rows[1 + number])


@kernel
def _set_own_controls(deck: Deck) -> None:
    set_controls(deck, deck.control_rows)
