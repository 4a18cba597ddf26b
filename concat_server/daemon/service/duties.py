"""What an unattended daemon owes: signs of life, a reload on SIGHUP, and a memory of its state."""

import asyncio
import logging
import signal
import time
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress

from concat_server.config.knobs import is_layered, plain
from concat_server.config.rig.rig import Rig
from concat_server.control.playable import Changed, Event
from concat_server.daemon.instrument import Instrument
from concat_server.daemon.service.saved_state import State, state_file, write_state
from concat_server.daemon.service.systemd_notify import notify, watchdog_s
from concat_server.errors import ConcatError
from concat_server.system import durable

log = logging.getLogger(__name__)

LOOK_S = 2.0  # A state that is the same at two looks has settled.
SAVE_GAP_S = 30.0  # The least time between writes, to spare an SD card.
_FADERS, _URGENT_FALL_DB = ("master", "output_gain"), 6.0


@asynccontextmanager
async def attend(
    instrument: Instrument, rig: Rig, *, is_stopgap: bool = False
) -> AsyncIterator[None]:
    """Enter once the controls are open, and leave before the instrument closes.

    If what plays `is_stopgap` for a saved state, that stays for the next start until it is played.
    """
    duties = {
        "showing signs of life": _show_life(instrument),
        "reloading on SIGHUP": _reload_when_told(instrument),
    }
    if rig.service.restore:
        duties["saving the state"] = _remember(instrument, rig.service.name, is_stopgap)
    tasks = [asyncio.create_task(duty, name=name) for name, duty in duties.items()]
    for task in tasks:
        task.add_done_callback(_report_failure)
    try:
        await asyncio.sleep(0)  # SIGHUP must be caught before anyone hears that we are ready.
        notify(READY=1, STATUS=_summary(instrument))
        yield
    finally:
        notify(STOPPING=1, STATUS="stopping")
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


def _report_failure(duty: asyncio.Task[None]) -> None:
    if not duty.cancelled() and (error := duty.exception()):
        log.error("no longer %s: %r", duty.get_name(), error, exc_info=error)


async def _show_life(instrument: Instrument) -> None:
    """Waiting for a device is healthy, since a restart would not bring the device back."""
    patience_s = watchdog_s()
    frames, said = instrument.frames_rendered, _summary(instrument)
    while True:
        await asyncio.sleep(min(1.0, patience_s / 4) if patience_s else 1.0)
        state, before, frames = instrument.status()["state"], frames, instrument.frames_rendered
        if patience_s and (state == "waiting" or (state == "running" and frames != before)):
            notify(WATCHDOG=1)
        if (summary := _summary(instrument)) != said:
            notify(STATUS=(said := summary))


def _summary(instrument: Instrument) -> str:
    status = instrument.status()
    if cause := status["cause"]:
        return f"{status['state']}: {cause}"
    counts = f"{status['dropouts']} dropouts, {status['xruns']} xruns"
    return f"{status['state']}: {instrument.preset.name}, {counts}"


async def _reload_when_told(instrument: Instrument) -> None:
    if not hasattr(signal, "SIGHUP"):
        return
    loop, told = asyncio.get_running_loop(), asyncio.Event()
    signal.signal(signal.SIGHUP, lambda *_: loop.call_soon_threadsafe(told.set))
    try:
        while await told.wait():
            told.clear()
            notify(RELOADING=1, MONOTONIC_USEC=time.monotonic_ns() // 1000)
            try:
                await instrument.reload()
            except Exception as error:  # Whatever went wrong, the sounding deck plays on.
                cause = str(error) if isinstance(error, ConcatError) else repr(error)
                instrument.fail(f"cannot reload: {cause}")
            notify(READY=1)
    finally:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # It must not cut the fade-out short.


async def _remember(instrument: Instrument, instance: str, is_stopgap: bool) -> None:
    # One thread, so that the last write cannot overtake one that a slow card is still busy with.
    loop, scribe = asyncio.get_running_loop(), ThreadPoolExecutor(1, "state")
    seen = saved = _state(instrument) if is_stopgap else None
    saved_at, panicked = -SAVE_GAP_S, asyncio.Event()

    def follow(event: Event) -> None:
        if isinstance(event, Changed) and "panic" in event.values:
            panicked.set()

    instrument.listeners.append(follow)

    def save(state: State) -> State | None:
        nonlocal is_stopgap
        path = state_file(instance)
        try:
            if is_stopgap and path.exists():
                aside = durable.set_aside(path)
                log.warning("the state that could not be restored is now %s", aside)
            is_stopgap = False
            write_state(path, state)
        except OSError as error:
            log.warning("cannot save the state in %s: %s", path, error.strerror)
            return None
        return state

    try:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(LOOK_S):  # In 3.11, wait_for can swallow a cancel.
                    await panicked.wait()
            panicked.clear()
            before, seen = seen, _state(instrument)
            # A knob that never rests, such as one under a control voltage, is saved now and then.
            gap_s = SAVE_GAP_S if seen == before else 10 * SAVE_GAP_S
            is_due = loop.time() - saved_at >= gap_s or _is_urgent(seen, saved)
            if seen != saved and (before or seen.knobs["panic"]) and is_due:
                saved, saved_at = None, loop.time()
                saved = await loop.run_in_executor(scribe, save, seen)
    finally:
        if (last := _state(instrument)) != saved:
            await loop.run_in_executor(scribe, save, last)
        scribe.shutdown(wait=False)


def _is_urgent(state: State, saved: State | None) -> bool:
    """A restart must not end a Panic, or come back much louder than it was left."""
    if not saved:
        return False
    falls_db = (float(saved.knobs[n] or 0) - float(state.knobs[n] or 0) for n in _FADERS)
    return state.knobs["panic"] != saved.knobs["panic"] or max(falls_db) > _URGENT_FALL_DB


def _state(instrument: Instrument) -> State:
    """Without `freeze`: the target that it held is gone, and it would hold the first that came."""
    knobs, preset = instrument.knobs, instrument.preset
    values = {
        name: knobs[name]
        for name, knob in instrument.parameters.items()
        if plain(name) != "freeze" and knob.kind != "trigger"
        if not (is_layered(name) and plain(name)) or name in knobs.layered or name in preset.values
    }
    if any(instrument.mutes) or preset.rules:
        values |= instrument.mutes.as_turns()
    return State(preset.name, values, preset.borrowed)
