"""Carries out the actions that `config.actions` declares, from arguments as controllers send them.

Each takes its place among the changes before it returns, so that no later message overtakes it.
"""

from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Protocol

from concat_server.config.actions import ACTIONS
from concat_server.config.knobs import layer_name
from concat_server.config.presets.saving import ExistsError
from concat_server.config.scene import is_id
from concat_server.control.playable import Command, Outcome
from concat_server.corpus.sources import LIVE_LAYER
from concat_server.daemon.changes.history import REDO, UNDO
from concat_server.daemon.recording.input_memory import MOST_REMEMBERED_S
from concat_server.daemon.recording.recorder import Recorder
from concat_server.daemon.recording.sampler import Sampler
from concat_server.daemon.recording.teacher import Teacher
from concat_server.engine.parameters import Parameter
from concat_server.errors import ConcatError

Arguments = Sequence[object]
_SECONDS = Parameter("capture", 10.0, "", 0.1, MOST_REMEMBERED_S, "s")
_START = Parameter("audition", 0.0, "", 0, 10**6, "s")
_WORDS = {"1": True, "on": True, "start": True, "0": False, "off": False, "stop": False}


class Commanded(Protocol):
    sampler: Sampler
    recorder: Recorder
    teacher: Teacher

    def save(self, name: str | None = None, *, overwrite: bool = False) -> Awaitable[str]: ...

    def revisit(self, way: str) -> Awaitable[str]: ...

    def reload(self) -> Awaitable[None]: ...

    def audition(self, pattern: str, start_s: float) -> None: ...


def commands_of(instrument: Commanded) -> dict[str, Command]:
    actions = _Actions(instrument)
    return {name: Command(*action, getattr(actions, name)) for name, action in ACTIONS.items()}


def _button(
    action: Callable[["_Actions", Arguments], Outcome],
) -> Callable[["_Actions", Arguments], Outcome]:
    """A controller's button sends a number when pressed, and 0 when let go."""

    def run(self: "_Actions", arguments: Arguments) -> Outcome:
        if arguments and isinstance(arguments[0], int | float):
            return action(self, arguments[1:]) if arguments[0] else None
        return action(self, arguments)

    return run


async def _worded(work: Awaitable[Any], words: Callable[[Any], str]) -> str:
    return words(await work)


class _Actions:
    def __init__(self, instrument: Commanded) -> None:
        self._instrument, self._sampler = instrument, instrument.sampler

    @_button
    def save(self, arguments: Arguments) -> Outcome:
        if arguments:
            raise ConcatError("save takes no name; use save_as for a new preset")
        return self._instrument.save()

    def save_as(self, arguments: Arguments) -> Outcome:
        if not arguments or list(arguments[1:]) not in ([], ["overwrite"]):
            raise ConcatError("save_as takes a name, and then 'overwrite' if it may replace one")
        if isinstance(name := arguments[0], bool) or not isinstance(name, str | int):
            raise ConcatError(f"save_as needs a name, not {name!r}")
        saved = self._instrument.save(str(name), overwrite=len(arguments) > 1)

        async def answer() -> str:
            try:
                return await saved
            except ExistsError as error:
                raise ConcatError(
                    f"{error}; to replace it, send save_as {name} overwrite"
                ) from None

        return answer()

    @_button
    def undo(self, _: Arguments) -> Outcome:
        return _worded(self._instrument.revisit(UNDO), "undid: {}".format)

    @_button
    def redo(self, _: Arguments) -> Outcome:
        return _worded(self._instrument.revisit(REDO), "redid: {}".format)

    @_button
    def reload(self, _: Arguments) -> Outcome:
        return _worded(self._instrument.reload(), lambda _: "reloading")

    def sample(self, arguments: Arguments) -> Outcome:
        sampler = self._sampler
        if arguments and not _switch("sample", arguments[0]):
            return sampler.stop()
        if arguments:
            sampler.start(_layer(arguments[1:], LIVE_LAYER))
        return f"sampling into {sampler.latest}" if sampler.sampling else "not sampling"

    def capture(self, arguments: Arguments) -> Outcome:
        if len(arguments) > 2:
            raise ConcatError("capture takes a number of seconds, and then a layer")
        seconds = _SECONDS.coerce(arguments[0]) if arguments else _SECONDS.default
        return self._sampler.capture(float(seconds or 0), _layer(arguments[1:], LIVE_LAYER))

    @_button
    def sample_keep(self, arguments: Arguments) -> Outcome:
        return self._sampler.keep(_layer(arguments, self._sampler.latest))

    @_button
    def sample_clear(self, arguments: Arguments) -> Outcome:
        layer = _layer(arguments, self._sampler.latest)
        return _worded(
            self._sampler.clear(layer), lambda _: f"cleared {'the take' if is_id(layer) else layer}"
        )

    def teach(self, arguments: Arguments) -> Outcome:
        teacher = self._instrument.teacher
        if not arguments:
            return f"teaching {teacher.pattern}" if teacher.pattern else "not teaching"
        if len(arguments) > 2 or list(arguments) == [1]:
            raise ConcatError("teach takes a file's name or a pattern, and then 1 or 0")
        pattern, *state = ("", 0) if list(arguments) == [0] else arguments
        if _switch("teach", next(iter(state), 1)):
            return teacher.start(str(pattern))
        if pattern == "" or str(pattern).strip() == teacher.pattern:  # Not another pedal's release.
            teacher.stop()
        return None

    def teach_drop(self, arguments: Arguments) -> Outcome:
        if not 0 < len(arguments) < 3:
            raise ConcatError("teach_drop takes an answer's pattern, and then an example's number")
        which = arguments[1] if arguments[1:] else None
        if which == 0:  # A button is let go.
            return None
        if isinstance(which, float) and which.is_integer():
            which = int(which)
        return self._instrument.teacher.drop(
            str(arguments[0]), which if which is None or isinstance(which, int) else str(which)
        )

    def audition(self, arguments: Arguments) -> None:
        if len(arguments) > 2:
            raise ConcatError("audition takes a file's name, and then the seconds to start from")
        pattern, start_s = [*arguments, ""][0], [*arguments[1:], 0][0]
        pattern = "" if pattern in (0, 1) else pattern  # A button with no name stops it.
        self._instrument.audition(str(pattern), float(_START.coerce(start_s) or 0))

    async def record(self, arguments: Arguments) -> str:
        """The output is recorded whatever is playing, so this waits for no other change."""
        recorder = self._instrument.recorder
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
