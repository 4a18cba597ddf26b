"""What a deck is built for, which it cannot change while it plays."""

from collections.abc import Sequence
from typing import NamedTuple

from concat_server.engine.dsp.note_encoding import ALL_CHANNELS
from concat_server.engine.parameters import PARAMETERS, Settings, Value

_BUILT_FOR = [name for name, knob in PARAMETERS.items() if knob.rebuilds]
# Layers that differ in these hear different sounds. With `one_shot`, notes are no part of it.
OF_A_FEED = frozenset(
    {"input_gain", "one_shot", "note_blend", "note_brightness", "note_attack", "note_decay",
     "note_sustain", "note_release"}
)  # fmt: skip


class FeedPlan(NamedTuple):
    """Layers with the same one hear the same sound, and so share its analysis."""

    input: int
    channels: int  # A bit for each MIDI channel from 1, and bit 0 for notes that have none.
    owner: int = -1  # The layer, if it has left others that are on this input and these channels.


class LayerPlan(NamedTuple):
    feed: FeedPlan
    output: int
    built_for: tuple[Value, ...]


class Making(NamedTuple):
    """All that a layer of a deck is made from."""

    source: object  # None if it has no sound yet.
    plan: LayerPlan
    first_file: int
    section: object  # Equal for those in one.


def carried_over(before: Sequence[Making], now: Sequence[Making]) -> set[int]:
    """The layers that are as they were, as are all that share a section or an output with them."""
    same = {n for n, (old, new) in enumerate(zip(before, now, strict=False)) if old == new}
    ties = [
        {
            n
            for n, x in enumerate(deck)
            if x.section == one.section or x.plan.output == one.plan.output
        }
        for deck in (before, now)
        for one in deck
    ]
    while loose := [tie for tie in ties if tie & same and not tie <= same]:
        same.difference_update(*loose)
    return same


def plan_of(settings: Settings, count: int = 1) -> list[LayerPlan]:
    """For each of the layers that `settings` names, and for at least `count`."""
    layers = [settings.layer(number) for number in range(max(count, len(settings.layers)))]
    unnamed = ALL_CHANNELS - sum({1 << x.midi_channel for x in layers if x.midi_channel})
    plain = int(all(layer.midi_channel for layer in layers))
    feeds = [
        FeedPlan(x.input, 1 << x.midi_channel | plain if x.midi_channel else unnamed)
        for x in layers
    ]
    plans = []
    for number, (layer, feed) in enumerate(zip(layers, feeds, strict=True)):
        own = dict(layer.values)
        if feeds.count(feed) > 1 and not OF_A_FEED.isdisjoint(own):
            feed = feed._replace(owner=number)
        built_for = tuple(own.get(name, getattr(settings, name)) for name in _BUILT_FOR)
        plans.append(LayerPlan(feed, layer.output, built_for))
    return plans
