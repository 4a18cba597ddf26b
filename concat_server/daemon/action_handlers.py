"""Carries out the actions that `commands` declares, from arguments as controllers send them."""

from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Protocol

from concat_server.config.actions import ACTIONS
from concat_server.config.knobs import layer_name
from concat_server.control.playable import Command
from concat_server.daemon.recording.recorder import Recorder
from concat_server.daemon.recording.sampler import LIVE_LAYER, Sampler
from concat_server.errors import ConcatError

Arguments = Sequence[object]
_WORDS = {"1": True, "on": True, "start": True, "0": False, "off": False, "stop": False}


class Stage(Protocol):
    sampler: Sampler
    recorder: Recorder

    async def save(self, name: str | None = None, *, overwrite: bool = False) -> Path: ...

    async def reload(self) -> None: ...


def commands_of(stage: Stage) -> dict[str, Command]:
    actions = _Actions(stage)
    return {name: Command(*action, getattr(actions, name)) for name, action in ACTIONS.items()}


def _button(
    action: Callable[["_Actions", Arguments], Awaitable[str | None]],
) -> Callable[["_Actions", Arguments], Awaitable[str | None]]:
    """A controller's button sends a number when pressed, and 0 when let go."""

    async def run(self: "_Actions", arguments: Arguments) -> str | None:
        if arguments and isinstance(arguments[0], int | float):
            return await action(self, arguments[1:]) if arguments[0] else None
        return await action(self, arguments)

    return run


class _Actions:
    def __init__(self, stage: Stage) -> None:
        self._stage = stage

    @_button
    async def save(self, arguments: Arguments) -> str:
        if arguments:
            raise ConcatError("save takes no name; use save_as for a new preset")
        return f"saved {await self._stage.save()}"

    async def save_as(self, arguments: Arguments) -> str:
        if not arguments or list(arguments[1:]) not in ([], ["overwrite"]):
            raise ConcatError("save_as takes a name, and then 'overwrite' if it may replace one")
        if isinstance(name := arguments[0], bool) or not isinstance(name, str | int):
            raise ConcatError(f"save_as needs a name, not {name!r}")
        return f"saved {await self._stage.save(str(name), overwrite=len(arguments) > 1)}"

    @_button
    async def reload(self, _: Arguments) -> str:
        await self._stage.reload()
        return "reloading"

    async def sample(self, arguments: Arguments) -> str | None:
        sampler = self._stage.sampler
        if arguments and not _switch("sample", arguments[0]):
            return await sampler.stop()
        if arguments:
            sampler.start(_layer(arguments[1:], LIVE_LAYER))
        return f"sampling into {sampler.latest}" if sampler.sampling else "not sampling"

    @_button
    async def sample_keep(self, arguments: Arguments) -> str:
        sampler = self._stage.sampler
        return f"kept {await sampler.keep(_layer(arguments, sampler.latest))}"

    @_button
    async def sample_clear(self, arguments: Arguments) -> str:
        await self._stage.sampler.clear(layer := _layer(arguments, self._stage.sampler.latest))
        return f"cleared {layer}"

    async def record(self, arguments: Arguments) -> str:
        recorder = self._stage.recorder
        if not arguments:
            return "recording" if recorder.recording else "not recording"
        if _switch("record", arguments[0]):
            return f"recording to {await recorder.start()}"
        return f"recorded {path}" if (path := await recorder.stop()) else "not recording"


def _switch(action: str, value: object) -> bool:
    if isinstance(value, int | float):
        return value > 0
    if str(value).lower() not in _WORDS:
        raise ConcatError(f"{action} takes 1 to start or 0 to stop, not {value!r}")
    return _WORDS[str(value).lower()]


def _layer(arguments: Arguments, default: str) -> str:
    return layer_name(str(arguments[0])) if arguments else default
