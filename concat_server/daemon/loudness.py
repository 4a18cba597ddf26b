"""Tells the page how much louder a tap would make it, so that it can ask first."""

import asyncio
import math
from collections.abc import Sequence

from aiohttp import web

from concat_server.config.knobs import Knobs
from concat_server.config.presets.preset import values_in
from concat_server.control.console import Console
from concat_server.control.playable import Step
from concat_server.daemon.changes.history import REDO, UNDO
from concat_server.daemon.instrument import Instrument
from concat_server.errors import ConcatError

_LEAST_AMPLITUDE = 0.01
_MORPH_STEPS = 50
_STEPS = {"next": Step(1), "previous": Step(-1)}


class Loudness:
    def __init__(self, instrument: Instrument, console: Console) -> None:
        self._instrument, self._console = instrument, console

    async def serve(self, request: web.Request) -> web.Response:
        """The rise in dB `by` one thing. For `morph`, a list of them along its travel."""
        self._console.flush()
        cause, now = request.query.get("by", ""), self._instrument.scene
        now_db = _level_db(now.knobs, now.faders)
        if cause == "morph":
            shares = (step / _MORPH_STEPS for step in range(_MORPH_STEPS + 1))
            knobs = (now.knobs.changed(self._console.morphed_to(share)) for share in shares)
            return web.json_response([_level_db(one, now.faders) - now_db for one in knobs])
        try:
            return web.json_response(await self._level_after_db(cause) - now_db)
        except ConcatError:  # Then nothing will come of the tap, but its own error.
            return web.json_response(0.0)

    async def _level_after_db(self, cause: str) -> float:
        now = self._instrument.scene
        if cause in (UNDO, REDO):
            goal = self._instrument.scene_after(cause)
            return _level_db(goal.knobs, goal.faders)
        if cause == "bypass":
            return _level_db(now.knobs.changed({cause: not now.knobs[cause]}), now.faders)
        path = self._instrument.path_of(_STEPS.get(cause) or cause.removeprefix("preset/"))
        values, has_corpus = await asyncio.to_thread(values_in, path)
        knobs = Knobs(now.base, {} if has_corpus else now.knobs.faders).changed(values)
        return _level_db(knobs, () if has_corpus else now.faders)


def _level_db(knobs: Knobs, faders: Sequence[str]) -> float:
    """Against the input, which grains are about as loud as. With no faders known, one is up."""
    settings = knobs.settings
    if settings.bypass:
        return 0.0
    wet = math.sqrt(min(sum(float(knobs[name] or 0) for name in faders), 1)) if faders else 1.0
    angle = math.pi / 2 * settings.mix
    amplitude = max(math.hypot(math.cos(angle), math.sin(angle) * wet), _LEAST_AMPLITUDE)
    return settings.output_gain + settings.input_gain + 20 * math.log10(amplitude)
