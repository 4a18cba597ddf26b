"""Says why no grain can sound, as things stand on stage."""

from collections.abc import Mapping

from concat_server.config.knobs import LAYER, Knobs
from concat_server.corpus.build import Built


def why_no_grains(knobs: Knobs, deck: Mapping[str, Built], muted: bytes, empty: int) -> str:
    """`muted` has a flag for each file, and `empty` a bit for each layer. Nothing if one can."""
    causes, first = [], 0
    for number, (name, built) in enumerate(deck.items()):
        if muted.find(0, first, first := first + len(built.files)) < 0:
            causes.append(f"the layer '{name}' is muted")
        elif not knobs[LAYER + name]:
            causes.append(f"the layer '{name}' is at 0")
        elif empty >> number & 1:
            causes.append(f"the rolling layer '{name}' has heard nothing in {built.seconds:g} s")
        else:
            return ""
    return "every file is muted" if muted and 0 not in muted else ", and ".join(causes)
