"""Says why nothing is to be heard, as things stand on stage."""

from collections.abc import Mapping
from typing import NamedTuple

from concat_server.config.knobs import LAYER, Knobs
from concat_server.corpus.build import Built
from concat_server.engine.parameters import Settings

_INAUDIBLE_DB = -60.0


class Silence(NamedTuple):
    silent_by: str = ""  # What to see to, in a word.
    silence: str = ""


def why_silent(
    knobs: Knobs, deck: Mapping[str, Built], muted: bytes, empty: int, heard_db: float
) -> Silence:
    """`muted` has a flag for each file, and `empty` a bit for each layer.

    `heard_db` is the highest that the input's RMS has lately been, after `input_gain`.
    """
    settings = knobs.settings
    if settings.panic:
        return Silence("panic", "panic is on")
    if not settings.bypass and settings.output_gain <= _INAUDIBLE_DB:
        return Silence("output_gain", "the output gain is down")
    has_grains = not settings.bypass and settings.mix > 0
    corpus = _of_the_corpus(knobs, deck, muted, empty) if has_grains else Silence()
    if corpus.silent_by in ("mutes", "layers"):
        return corpus
    if has_grains and (settings.drone or settings.freeze):
        return corpus
    gate_db, usual_db = settings.gate if has_grains else -100.0, Settings().gate
    if heard_db >= gate_db:
        return corpus
    if heard_db >= usual_db:
        return Silence("gate", "the input is below the gate")
    if heard_db - settings.input_gain >= max(gate_db, usual_db) and not settings.bypass:
        return Silence("input_gain", "the input gain is down")
    return Silence("input", "no sound is coming in")


def _of_the_corpus(knobs: Knobs, deck: Mapping[str, Built], muted: bytes, empty: int) -> Silence:
    causes, first = {}, 0
    for number, (name, built) in enumerate(deck.items()):
        if muted.find(0, first, first := first + len(built.files)) < 0:
            causes["mutes"] = "what is up is muted" if 0 in muted else "every file is muted"
        elif not knobs[LAYER + name]:
            causes["layers"] = "the layers are down"
        elif empty >> number & 1:
            causes["rolling"] = f"'{name}' has heard nothing lately"
        else:
            return Silence()
    kinds = [kind for kind in ("rolling", "mutes", "layers") if kind in causes]
    return Silence(kinds[0], causes[kinds[0]]) if kinds else Silence()
