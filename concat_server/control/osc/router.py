"""What OSC packets do, whichever transport brought them."""

import asyncio
import heapq
import itertools
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from concat_server.config.knobs import LAYER, STRIP, fader, follows
from concat_server.control.console import Console
from concat_server.control.osc.addresses import Addresses
from concat_server.control.osc.feedback import Feedback
from concat_server.control.osc.methods import ROOT, Args, Method, aimed
from concat_server.control.osc.packets import Message, decode, seconds_until
from concat_server.control.osc.patterns import Pattern, is_pattern
from concat_server.control.osc.peers import Caller, Peer
from concat_server.control.playable import Event, PresetChanged, PresetsListed
from concat_server.control.traffic_monitor import TrafficMonitor
from concat_server.engine.parameters import OF_A_LAYER
from concat_server.errors import ConcatError, suggestion

MAX_AHEAD_S = 2.0  # A later time tag is taken for a wrong clock, and acted on at once.
MAX_WAITING = 256  # Bundles. One more, and the earliest is acted on at once.
MAX_PATTERNS = 16  # In one packet.
_LAYERS = f"{ROOT}/{LAYER}"


class OscRouter:
    """`reshaped` are called when addresses have come or gone."""

    def __init__(
        self,
        console: Console,
        addresses: Addresses,
        mapped: Mapping[str, Method],
        feedback: Feedback,
        monitor: TrafficMonitor,
    ) -> None:
        self.feedback = feedback
        self.methods: Mapping[str, Method] = {}
        self.reshaped: list[Callable[[], None]] = []
        self._console, self._addresses, self._mapped = console, addresses, mapped
        self._monitor = monitor
        self._loop = asyncio.get_running_loop()
        self._waiting: list[tuple[int, int, Sequence[Message], Peer]] = []
        self._arrivals = itertools.count()
        self._alarm: asyncio.TimerHandle | None = None
        self._matches: dict[str, list[str]] = {}
        self._build()
        console.instrument.listeners.append(self._follow)

    def receive(self, packet: bytes, peer: Peer) -> None:
        try:
            messages = decode(packet)
            if len(messages) > 1 and sum(is_pattern(m.address) for m in messages) > MAX_PATTERNS:
                raise ConcatError(f"a bundle may have {MAX_PATTERNS} address patterns at most")
        except ConcatError as error:
            with self._monitor.watching(lambda: f"{peer}: {len(packet)} bytes"):
                self.feedback.complain(peer, str(error))
            return
        now = time.time()
        for time_tag, together in itertools.groupby(messages, lambda message: message.time_tag):
            if 0 < (ahead_s := seconds_until(time_tag, now)) <= MAX_AHEAD_S:
                self._hold(time_tag, list(together), peer)
            else:
                self._act(list(together), peer, wrong_clock=ahead_s > MAX_AHEAD_S)

    def remap(self, mapped: Mapping[str, Method]) -> None:
        self._mapped = mapped
        self._build()

    def close(self) -> None:
        if self._alarm:
            self._alarm.cancel()

    def _hold(self, time_tag: int, messages: Sequence[Message], peer: Peer) -> None:
        heapq.heappush(self._waiting, (time_tag, next(self._arrivals), messages, peer))
        self._release_due()

    def _release_due(self) -> None:
        self.close()
        while self._waiting:
            ahead_s = seconds_until(self._waiting[0][0], time.time())
            if 0 < ahead_s <= MAX_AHEAD_S and len(self._waiting) <= MAX_WAITING:
                self._alarm = self._loop.call_later(ahead_s, self._release_due)
                return
            self._act(*heapq.heappop(self._waiting)[2:])

    def _act(self, messages: Sequence[Message], peer: Peer, *, wrong_clock: bool = False) -> None:
        for message in messages:
            if self._monitor.enabled:
                with self._monitor.watching(partial(_describe, message, peer)):
                    if wrong_clock:
                        self._monitor.note("its time tag is too far ahead to wait for")
                    self._dispatch(message, peer)
            else:
                self._dispatch(message, peer)
        self._console.end_message()

    def _dispatch(self, message: Message, peer: Peer) -> None:
        address, args = message.address, message.args
        try:
            layer = self.feedback.focus_of(peer)
            if method := aimed(self.methods, address, layer) or self.methods.get(address):
                self._invoke(method, args, Caller(peer, address))
            elif is_pattern(address):
                self._invoke_matching(address, args, peer)
            elif args and (method := self._of_coming_layer(address)):
                self._invoke(method, args, Caller(peer, address))
            elif address.startswith(f"{ROOT}/") and not address.endswith("/z"):  # A touch.
                raise ConcatError(self._unknown(address))
        except ConcatError as error:
            self.feedback.complain(peer, str(error))

    def _invoke(self, method: Method, args: Args, caller: Caller) -> None:
        if not method.types and list(args) == [None]:  # OSCQuery gives a button the type Nil.
            args = ()
        if not args and method.read and method.asks:
            if caller.address == f"{ROOT}/presets":
                self._console.list_presets()
            self.feedback.answer(caller.peer, caller.address, method.read())
        elif not method.write:
            pass  # Our own output coming back. Answering it could start a loop.
        elif method.asks and self.feedback.is_echo(caller, args):
            self._monitor.note("an echo of feedback")
        else:
            method.write(args, caller)
            if not method.read:
                self.feedback.pass_on(caller.address, args)
            if self._console.traces == []:
                self._monitor.note("taken")

    def _invoke_matching(self, text: str, args: Args, peer: Peer) -> None:
        if text not in self._matches:
            if len(self._matches) > 256:
                self._matches.clear()
            originals = (a for a, method in self.methods.items() if not method.is_leaf_copy)
            self._matches[text] = list(filter(Pattern(text).matches, originals))
        methods = {address: self.methods[address] for address in self._matches[text]}
        fitting = [a for a, m in methods.items() if (m.by_pattern if args else m.read and m.asks)]
        is_for_own = any(_knob_at(a).count("/") == 2 for a in fitting if a.startswith(_LAYERS))
        if len(args) == 1 and self._console.instrument.is_loading and not is_for_own:
            is_for_layers = self._fade_matching(text, args[0])
            fitting = [a for a in fitting if not a.startswith(_LAYERS)]
            if is_for_layers and not fitting:
                return
        if not fitting and text.startswith(f"{ROOT}/") and not text.endswith("/z"):
            raise ConcatError(f"no parameter matches {text}")
        failures = []
        for address in fitting:
            try:
                self._invoke(methods[address], args, Caller(peer, address))
            except ConcatError as error:
                failures.append(error)
        if failures:
            raise failures[0]

    def _of_coming_layer(self, address: str) -> Method | None:
        """During a load, a layer's knob may be moved before the layer has come."""
        if not address.startswith(_LAYERS):
            return None
        knob = self._console.instrument.knob(_knob_at(address))
        return dict(self._addresses.of_knob(knob)).get(address[len(ROOT) + 1 :]) if knob else None

    def _fade_matching(self, text: str, arg: object) -> bool:
        """Likewise for a pattern. Says whether it is meant for layers."""
        pattern, is_for_layers = Pattern(text), text.startswith(_LAYERS)

        def matches(name: str) -> bool:
            return pattern.matches(f"{ROOT}/{name}") or pattern.matches(f"{ROOT}/{name}/norm")

        is_for_layers |= any(address.startswith(_LAYERS) for address in self._matches[text])
        if is_for_layers:
            self._console.fade_matching(matches, fader("*").coerce(arg))
        return is_for_layers

    def _unknown(self, address: str) -> str:
        path = address.removeprefix(f"{ROOT}/")
        known = [a.removeprefix(f"{ROOT}/") for a in self.methods if a.startswith(f"{ROOT}/")]
        if path.startswith("status/"):
            field = path.removeprefix("status/")
            return f"unknown status '{field}'{suggestion(field, self.feedback.status())}"
        if path.endswith("/glide") and (name := path.removesuffix("/glide")) in known:
            return f"{name} cannot glide, since it cannot be swept while playing"
        hint = suggestion(path, [name for name in known if name.count("/") <= path.count("/")])
        return f"unknown parameter '{path}'{hint if 'did you mean' in hint else ''}"

    def _follow(self, event: Event) -> None:
        if isinstance(event, PresetChanged):
            self._build()
        elif isinstance(event, PresetsListed):  # They are the range of /concat/preset.
            self._tell_reshaped()

    def _tell_reshaped(self) -> None:
        for tell in self.reshaped:
            tell()

    def _build(self) -> None:
        before, self._matches = self.methods, {}
        self.methods = self.feedback.methods = {**self._addresses.build(), **self._mapped}
        for address in self.methods.keys() - before.keys():
            name = self.methods[address].follows
            if name and not follows(name, self._console.own_value(name)):
                self.feedback.moved(name)
        if before.keys() != self.methods.keys():
            self._tell_reshaped()


def _knob_at(address: str) -> str:
    """The name of the layer's knob that an address under /concat/layer belongs to."""
    layer, own, *_ = *address.removeprefix(_LAYERS).split("/"), ""
    return f"{LAYER}{layer}/{own}" if own in STRIP or own in OF_A_LAYER else LAYER + layer


def _describe(message: Message, peer: Peer) -> str:
    return " ".join([f"{peer}:", message.address, *map(repr, message.args)])
