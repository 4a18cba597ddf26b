"""The rig file's own OSC addresses, so that an existing layout works unchanged."""

from collections.abc import Iterable
from functools import partial

from concat_server.config.rig.osc_section import OscMap
from concat_server.control.console import Console
from concat_server.control.mapped_control import MappedControl
from concat_server.control.osc.feedback import Feedback
from concat_server.control.osc.methods import Args, Method, counted, number
from concat_server.control.osc.peers import Caller
from concat_server.engine.parameters import Parameter


class _Mapped:
    def __init__(self, mapped: OscMap, console: Console, feedback: Feedback) -> None:
        self._map, self._feedback = mapped, feedback
        self._axes = [[MappedControl(target, console) for target in axis] for axis in mapped.axes]
        self._controls = [control for axis in self._axes for control in axis]

    def method(self) -> Method:
        names = [control.target.name for control in self._controls]
        sweeps = all(control.sweeps for control in self._controls)
        span = Parameter(self._map.address, 0.0, "", min(self._map.span), max(self._map.span))
        return Method(
            f"Moves {', '.join(names)}", "VALUE", "f" * len(self._axes), self._read, self._write,
            span, "differs" if self._map.feedback else "never", names[0] if sweeps else "",
            by_pattern=sweeps, asks=sweeps,
        )  # fmt: skip

    def _read(self) -> Args:
        low, high = self._map.span
        positions = [axis[0].position() if axis else None for axis in self._axes]
        return [low + (high - low) * (position or 0.0) for position in positions]

    def _write(self, args: Args, caller: Caller) -> None:
        complain = partial(self._feedback.complain_later, caller.peer)
        if self._map.feedback:
            self._feedback.adopt(caller.peer)
        if not args:
            for control in self._controls:
                control.press(caller, complain)
            return
        low, high = self._map.span
        # A pad or a sensor may send more axes than are mapped.
        values = [number(arg, caller) for arg in counted(args, caller, len(self._axes), 3)]
        for axis, value in zip(self._axes, values, strict=False):
            for control in axis:
                control.move(min(max((value - low) / (high - low), 0.0), 1.0), caller, complain)
                if not control.sweeps:  # The button's own light went out as it was let go.
                    self._feedback.repeat(caller.address)


def mapped_methods(
    maps: Iterable[OscMap], console: Console, feedback: Feedback
) -> dict[str, Method]:
    return {mapped.address: _Mapped(mapped, console, feedback).method() for mapped in maps}
