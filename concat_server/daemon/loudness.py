"""Tells the page how much louder a tap would make it, so that it can ask first."""

import asyncio
import math
from collections.abc import Sequence

from aiohttp import web

from concat_server.config.knobs import LAYER, Knobs, is_layered, is_own, knob, layer_of
from concat_server.config.presets.preset import Preset, values_in
from concat_server.control.console import Console
from concat_server.control.playable import Step
from concat_server.daemon.changes.history import REDO, UNDO
from concat_server.daemon.instrument import Instrument
from concat_server.engine.parameters import Settings, Value
from concat_server.errors import ConcatError

_LEAST_POWER, _MUTED_DB = 1e-4, -40.0
_MORPH_STEPS = 50
_STEPS = {"next": Step(1), "previous": Step(-1)}


class Loudness:
    def __init__(self, instrument: Instrument, console: Console) -> None:
        self._instrument, self._console = instrument, console

    async def serve(self, request: web.Request) -> web.Response:
        """The rise in dB `by` one thing. For `morph`, a list of them along its travel."""
        self._console.flush()
        cause, now = request.query.get("by", ""), self._instrument.scene
        now_db = _level_db(now.knobs, now.layer_names)
        if cause == "morph":
            shares = (step / _MORPH_STEPS for step in range(_MORPH_STEPS + 1))
            knobs = (now.knobs.changed(self._console.morphed_to(share)) for share in shares)
            return web.json_response([_level_db(one, now.layer_names) - now_db for one in knobs])
        try:
            return web.json_response(await self._level_after_db(cause) - now_db)
        except ConcatError:  # Then nothing will come of the tap, but its own error.
            return web.json_response(0.0)

    async def _level_after_db(self, cause: str) -> float:
        now = self._instrument.scene
        if cause in (UNDO, REDO):
            goal = self._instrument.scene_after(cause)
            return _level_db(goal.knobs, goal.layer_names)
        if cause == "bypass":
            return _level_db(now.knobs.changed({cause: not now.knobs[cause]}), now.layer_names)
        if is_layered(cause.removeprefix("auto/")):
            return _level_db(now.knobs.changed(_turns(cause, now.knobs)), now.layer_names)
        path = self._instrument.path_of(_STEPS.get(cause) or cause.removeprefix("preset/"))
        values, has_corpus = await asyncio.to_thread(values_in, path)
        scene = now.entered_by(Preset("", values=values))
        knobs = now.base.changed(values) if has_corpus else scene.knobs
        return _level_db(knobs, () if has_corpus else now.layer_names)


def _turns(cause: str, knobs: Knobs) -> dict[str, Value]:
    """A layer's switch is flipped. After `auto/`, its knob or all of them follow the preset."""
    name = knob(cause.removeprefix("auto/")).name
    if not cause.startswith("auto/"):
        return {name: int(not knobs[name])}
    return {x: None for x in knobs.layered if is_own(x) and f"{x}/".startswith(f"{name}/")}


def _level_db(knobs: Knobs, layers: Sequence[str]) -> float:
    """Of the loudest output against the input, which grains are about as loud as.

    With no layers known, any that it names may be up, and one that it does not.
    """
    if knobs.settings.bypass:
        return 0.0
    if not layers:
        named = {"", *map(layer_of, knobs.layered)}
        return max(_power_db([(knobs.of_layer(layer), 1.0)]) for layer in named)
    outputs: dict[Value, list[tuple[Settings, float]]] = {}
    for layer in (name for name in layers if not knobs[f"{LAYER}{name}/mute"]):
        sharing = outputs.setdefault(knobs[f"{LAYER}{layer}/output"], [])
        sharing.append((knobs.of_layer(layer), float(knobs[LAYER + layer] or 0)))
    return max(map(_power_db, outputs.values()), default=_MUTED_DB)


def _power_db(layers: Sequence[tuple[Settings, float]]) -> float:
    """Of those on one output, each with its weight."""
    whole_weight, power = max(sum(weight for _, weight in layers), 1), 0.0
    for settings, weight in layers:
        wet = math.sin(math.pi / 2 * settings.mix) ** 2
        share = max(
            (1 - wet) / len(layers) + wet * weight / whole_weight, _LEAST_POWER / len(layers)
        )
        power += share * 10 ** ((settings.output_gain + settings.input_gain) / 10)
    return 10 * math.log10(power)
