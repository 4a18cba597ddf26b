"""One preset's layers, ready to play."""

from collections.abc import Callable, Sequence

import numpy as np

from concat_server.engine.controls import ControlRows, Controls, ControlTable
from concat_server.engine.corpus.corpus import Source
from concat_server.engine.deck_plan import FeedPlan, plan_of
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
    """

    controls: Controls  # The preset's. Each layer has its own.
    generation: int  # The owner's number for it.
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
    ) -> None:  # fmt: skip
        plans = plan_of(settings, len(sources))
        own = [settings.of_layer(number) for number in range(len(plans))]
        self.controls, self.fade, self._table = Controls(settings), Fade(), ControlTable()
        controls = [Controls(one) for one in own]
        users = {x.feed: [n for n, y in enumerate(plans) if y.feed == x.feed] for x in plans}
        self.feed_controls = [self.controls if n[1:] else controls[n[0]] for n in users.values()]
        self.feeds = [*map(feed_for, users, self.feed_controls)]
        sections: dict[object, Section] = {}
        homes = []
        for source, one in zip(sources, own, strict=False):
            key = source.analysis, one.search, one.search == "guided" and one.latency
            homes.append(sections.get(key) or sections.setdefault(key, Section(key[0], one)))
        self.sections, timings = [*sections.values()], [home.timing for home in homes]
        self.hop = min(timing.hop for timing in timings)
        self.is_low_latency = any(timing.is_low_latency for timing in timings)
        rate = sources[0].analysis.rate
        timings += [Timing(rate, Analysis.of(x, rate).window, x) for x in own[len(sources) :]]
        self.latency = max(timing.latency for timing in timings)
        self.feed_of = np.array([[*users].index(plan.feed) for plan in plans], np.int64)
        self.strips = [
            Strip(mine, self.feeds[feed], plan.output * (buses > 1), timing)
            for mine, feed, plan, timing in zip(controls, self.feed_of, plans, timings, strict=True)
        ]
        for strip, plan in zip(self.strips, plans, strict=True):
            sharers = [n for n, other in enumerate(plans) if other.output == plan.output]
            twins = [n for n in sharers if plans[n].feed.input == plan.feed.input]
            strip.sharers = [controls[n] for n in sharers if n < len(sources)]
            strip.twins = [controls[n] for n in twins]
            strip.latency = min(timings[n].latency for n in twins)  # Two would make a comb.
        self.layers, self.files, self.settings = [], list[str](), settings
        for number, (source, home) in enumerate(zip(sources, homes, strict=True)):
            strip, first = self.strips[number], len(self.files)
            layer = home.add(number, source, own[number], strip, first_file=first, seed=seed)
            self.layers, self.files = [*self.layers, layer], [*self.files, *layer.corpus.files]

    @property
    def settings(self) -> Settings:
        return self._settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self._settings = settings
        set_controls(self, self._table.set(settings))

    def mute(self, muted: np.ndarray) -> None:
        """By a flag for each file, layer after layer."""
        for layer in self.layers:
            layer.mute(muted[layer.files])


@kernel
def set_controls(deck: Deck, rows: ControlRows) -> None:
    overwrite(deck.controls, rows[0])
    for number in range(len(deck.strips)):
        overwrite(deck.strips[number].controls, rows[1 + number])
