"""Chooses what sounds first: the last run's state, the rig's preset, or whatever can be played."""

import asyncio
import logging

from concat_server.config.knobs import LAYER, is_layered, knob, overrides_of, plain
from concat_server.config.presets.preset import Preset
from concat_server.daemon.instrument import Instrument
from concat_server.daemon.service.saved_state import State, read_state, state_file
from concat_server.daemon.show import Show
from concat_server.engine.parameters import Value
from concat_server.errors import ConcatError

log = logging.getLogger(__name__)


async def begin(instrument: Instrument, show: Show) -> bool:
    """Says whether a saved state is left that could not be restored, or not in full."""
    path, levels = state_file(show.rig.service.name), {}
    is_stopgap = show.rig.service.restore
    if is_stopgap and (state := read_state(path)):
        if show.is_chosen and show.first.name not in (state.preset, state.corpus):
            is_stopgap = False
        else:
            knobs = _knobs_of(state, show)
            try:
                preset = await asyncio.to_thread(_preset_of, state, show)
                await instrument.start(preset, {**_audible(knobs, preset), **show.overrides})
                return False
            except ConcatError as error:
                log.warning("cannot restore the last state: %s", error)
            # The room has not changed, so what plays instead is no louder.
            levels = {name: value for name, value in knobs.items() if knob(name).desk}
    await _start_any(instrument, show, {**levels, **show.overrides})
    return is_stopgap and path.exists()


def _knobs_of(state: State, show: Show) -> dict[str, Value]:
    stale = {name for flag in show.overrides for name in overrides_of(flag)}
    return {name: value for name, value in state.knobs.items() if name not in stale}


def _preset_of(state: State, show: Show) -> Preset:
    def named(name: str) -> Preset:
        return show.first if name == show.first.name else show.presets.load(show.presets.path(name))

    if (preset := named(state.preset)).layers:
        return preset
    if not (lender := named(state.corpus or show.first.name)).layers:
        raise ConcatError(f"'{lender.name}' no longer has a corpus")
    return preset.after(lender)


def _audible(knobs: dict[str, Value], preset: Preset) -> dict[str, Value]:
    """Without the faders, if all that was up is gone, as a take that was not saved is."""
    faders = {name: value for name, value in knobs.items() if is_layered(name) and not plain(name)}
    there = [LAYER + layer.name for layer in preset.sounding if layer.can_sound]
    if any(faders.get(name, 1) for name in there) or not any(faders.values()):
        return knobs
    log.warning("the layers that were up have no sound now, so the faders are the preset's")
    return {name: value for name, value in knobs.items() if name not in faders}


async def _start_any(instrument: Instrument, show: Show, values: dict[str, Value]) -> None:
    try:
        return await instrument.start(show.first, values)
    except ConcatError as error:
        if show.is_chosen:
            raise
        cause = error
    for name in dict.fromkeys(show.presets.names()):
        if name == show.first.name:
            continue
        try:
            if (
                preset := await asyncio.to_thread(show.presets.load, show.presets.path(name))
            ).layers:
                await instrument.start(preset, values)
                log.warning("playing %s, since %s cannot be: %s", name, show.first.name, cause)
                return
        except ConcatError as error:
            log.warning("cannot play %s: %s", name, error)
    raise cause
