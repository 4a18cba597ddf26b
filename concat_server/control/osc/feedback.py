"""Everything that OSC clients are sent: answers, errors, changes and meters."""

import socket
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from concat_server.config.knobs import follows, is_own, plain
from concat_server.config.rig.osc_section import OscRig
from concat_server.control.console import Console
from concat_server.control.network.access import LOOPBACK, LOOPBACK_6, lan_addresses
from concat_server.control.osc.echo_filter import EchoFilter
from concat_server.control.osc.methods import ROOT, Args, Method, aimed
from concat_server.control.osc.packets import encode
from concat_server.control.osc.peers import Caller, Outlet, Peer, UdpOutlet
from concat_server.control.playable import Event, Failed, PresetChanged
from concat_server.control.traffic_monitor import TrafficMonitor
from concat_server.errors import ConcatError

MAX_SUBSCRIBERS = 32  # On UDP. Each connection may subscribe as well.
ERROR, DONE, FOCUS = f"{ROOT}/error", f"{ROOT}/done", f"{ROOT}/focus"


@dataclass
class _Subscriber:
    peer: Peer
    everything: bool = False
    mapped: bool = False  # Gets the rig file's own addresses.
    listens: set[str] = field(default_factory=set)
    is_new: bool = False  # Still to be sent the present state.
    heard_at: float = 0.0
    focus: str = ""  # The layer that the parameters' own addresses stand for, for this client.

    def wants(self, address: str) -> bool:
        return self.everything or (self.mapped and not address.startswith(f"{ROOT}/"))


class Feedback:
    """Nothing is sent to any host but the one that asked. `methods` is kept up by the router."""

    def __init__(
        self, console: Console, rig: OscRig, udp: Sequence[socket.socket], monitor: TrafficMonitor
    ) -> None:
        self.methods: Mapping[str, Method] = {}
        self._console, self._rig, self._udp, self._monitor = console, rig, udp, monitor
        self._own_hosts = lan_addresses() if rig.lan else []
        self._subscribers: dict[Outlet, _Subscriber] = {}
        self._aimed_for: object = None
        self._aimed_methods: dict[str, Mapping[str, Method]] = {}
        self._echoes = EchoFilter()
        self._moved: set[str] = set()
        self._shown: dict[str, Args] = {}
        self._status: Mapping[str, Any] | None = None
        self._failure = ""
        self._now = self._meters_due = 0.0
        console.watchers.append(self.moved)
        console.instrument.listeners.append(self._follow)

    def status(self) -> Mapping[str, Any]:
        if self._status is not None:
            return self._status
        self._console.flush()  # A move that rebuilds must already count as loading.
        return self._console.instrument.status()

    def answer(self, peer: Peer, address: str, args: Args) -> None:
        packet = encode(address, args)
        for outlet in self._answer_outlets(peer):
            outlet(packet)
        self._monitor.note(" ".join(map(str, ["answered", *args])))

    def done(self, peer: Peer, name: str, text: str) -> None:
        self._announce(DONE, [name, text], self._answer_outlets(peer))

    def complain(self, peer: Peer | None, cause: str) -> None:
        """The sender is always told. The log and subscribers are spared a flood."""
        outlets = self._answer_outlets(peer) if peer else set()
        self._announce(ERROR, [cause[:1000]], outlets, to_all=self._monitor.warn(cause))

    def complain_later(self, peer: Peer, cause: str) -> None:
        """For a load that failed, which the log and subscribers hear of from the instrument."""
        told = self._audience(ERROR) if cause == self._failure else set()
        self._announce(ERROR, [cause[:1000]], self._answer_outlets(peer) - told, to_all=False)

    def subscribe(self, peer: Peer, port: int | None) -> None:
        if port is not None and self._is_ours(peer.host, port):
            raise ConcatError(f"port {port} is this server's own; subscribe with another")
        for outlet in self._feedback_outlets(peer, port):
            subscriber = self._subscriber(outlet, peer)
            subscriber.peer, subscriber.everything, subscriber.is_new = peer, True, True
        self._monitor.note("subscribed")

    def unsubscribe(self, peer: Peer, port: int | None) -> None:
        outlets = self._feedback_outlets(peer, port)
        for outlet, subscriber in list(self._subscribers.items()):
            if outlet in outlets or (port is None and subscriber.peer == peer):
                subscriber.everything = subscriber.mapped = False
                if not subscriber.listens:
                    del self._subscribers[outlet]
        self._monitor.note("unsubscribed")

    def focus_of(self, peer: Peer) -> str:
        return next((one.focus for one in self._subscribers.values() if one.peer == peer), "")

    def focus(self, peer: Peer, layer: str) -> None:
        """It lasts as long as the subscription, since a port may pass to another program."""
        if not (own := [x for x in self._subscribers.values() if x.peer == peer and x.everything]):
            raise ConcatError("only a client that has subscribed can have a focus")
        for subscriber in own:
            subscriber.is_new |= layer != subscriber.focus
            subscriber.focus = layer

    def focus_news(self, layer: str) -> dict[str, Args]:
        layers = ["", *self._console.instrument.layers]
        return {FOCUS: [layer], f"{FOCUS}/index": [layers.index(layer) if layer in layers else 0]}

    def adopt(self, peer: Peer) -> None:
        """A ready-made layout cannot subscribe, so using a mapped address does it for those."""
        for outlet in self._feedback_outlets(peer, None):
            if not (subscriber := self._subscriber(outlet, peer)).mapped:
                subscriber.mapped, subscriber.is_new = True, not subscriber.everything

    def listen(self, peer: Peer, address: str) -> None:
        if address not in self.methods:
            raise ConcatError(f"there is no {address} to listen to")
        self._subscriber(peer.outlet, peer).listens.add(address)

    def ignore(self, peer: Peer, address: str) -> None:
        if subscriber := self._subscribers.get(peer.outlet):
            subscriber.listens.discard(address)

    def hang_up(self, peer: Peer) -> None:
        self._subscribers.pop(peer.outlet, None)

    def moved(self, name: str) -> None:
        self._moved.add(name)

    def repeat(self, address: str) -> None:
        self._shown.pop(address, None)

    def pass_on(self, address: str, args: Args) -> None:
        """Gives listeners a message whose address has no value for them to follow."""
        for outlet, subscriber in list(self._subscribers.items()):
            if address in subscriber.listens:
                outlet(encode(address, args))

    def is_echo(self, caller: Caller, args: Args) -> bool:
        if not self._subscribers:
            return False
        for subscriber in self._subscribers.values():
            if subscriber.peer == caller.peer:
                subscriber.heard_at = self._now
        return self._echoes.is_echo(caller, args, self._now)

    def news(self, now: float) -> Iterator[None]:
        """Sends what has changed since the last time, so that only the latest values go out.

        That takes milliseconds, so it yields before each address, for moves to be taken between.
        """
        self._now, self._failure = now, ""
        if not self._subscribers:
            self._shown.clear()
            self._moved.clear()
            return
        self._console.flush()
        status, meters_due = self._console.instrument.status(), self._are_meters_due(now)
        moved, self._moved = self._moved, set()
        new = {outlet for outlet, subscriber in self._subscribers.items() if subscriber.is_new}
        for outlet in new:
            (subscriber := self._subscribers[outlet]).is_new = False
            for address, args in self.focus_news(subscriber.focus).items():
                if subscriber.everything:
                    outlet(encode(address, args))
                    self._echoes.note(subscriber.peer.host, address, args, None, now)
        listened = set().union(*(subscriber.listens for subscriber in self._subscribers.values()))
        for address, method, layer in self._views():
            if method.news == "never" or (method.is_leaf_copy and address not in listened):
                continue
            is_news = meters_due if method.news == "meter" else method.follows in moved
            is_news |= bool(layer) and plain(method.follows) in moved
            if not (is_news or method.news == "differs" or (new and method.news == "moved")):
                continue
            if not (is_news or layer) and self._only_follows(method.follows):
                continue  # There are hundreds, so a new subscriber takes them to be `auto`.
            yield
            if not method.read or address not in self.methods:  # Its layer may have gone meanwhile.
                continue
            self._status = status
            try:
                args = method.read()
            finally:
                self._status = None
            if method.news == "differs":
                is_news, self._shown[address] = args != self._shown.get(address), args
            if is_news or new:
                self._send(address, method, args, new, layer, is_news=is_news)

    def _views(self) -> Iterator[tuple[str, Method, str]]:
        """Each address, and then again as clients with a focus on a layer have it."""
        for address, method in self.methods.items():
            yield address, method, ""
        layers = {subscriber.focus for subscriber in self._subscribers.values()} - {""}
        for layer in layers:
            yield from ((address, method, layer) for address, method in self._aimed(layer).items())

    def _aimed(self, layer: str) -> Mapping[str, Method]:
        if self._aimed_for is not self.methods:
            self._aimed_for, self._aimed_methods = self.methods, {}
        if layer not in self._aimed_methods:
            found = {address: aimed(self.methods, address, layer) for address in self.methods}
            self._aimed_methods[layer] = {address: x for address, x in found.items() if x}
        return self._aimed_methods[layer]

    def _only_follows(self, name: str) -> bool:
        return is_own(name) and follows(name, self._console.instrument.value(name))

    def _are_meters_due(self, now: float) -> bool:
        if not self._rig.meter_hz or now < self._meters_due:
            return False
        self._meters_due = max(self._meters_due + 1 / self._rig.meter_hz, now)
        return True

    def _send(
        self,
        address: str,
        method: Method,
        args: Args,
        new: set[Outlet],
        layer: str,
        *,
        is_news: bool,
    ) -> None:
        mover = self._console.mover(method.follows) if is_news else None
        # A hand on a control is not told where that is, in any units that it could send back.
        hand = isinstance(mover, Caller) and address in (mover.address, f"{mover.address}/norm")
        packet, hosts = b"", set()
        for outlet, subscriber in list(self._subscribers.items()):
            is_aimed = subscriber.focus and address in self._aimed(subscriber.focus)
            if layer != (subscriber.focus if is_aimed else ""):
                continue
            is_hand = hand and isinstance(mover, Caller) and mover.peer == subscriber.peer
            is_hand &= outlet not in new or not layer
            wanted = subscriber.wants(address) and not is_hand and (is_news or outlet in new)
            wanted &= not method.is_leaf_copy
            if wanted or (is_news and address in subscriber.listens):
                outlet(packet := packet or encode(address, args))
                hosts.add(subscriber.peer.host)
        for host in hosts if method.write else ():
            self._echoes.note(host, address, args, mover, self._now)

    def _follow(self, event: Event) -> None:
        for subscriber in self._subscribers.values() if isinstance(event, PresetChanged) else ():
            if subscriber.focus:  # Its number may have changed, too.
                is_there = subscriber.focus in self._console.instrument.layers
                subscriber.focus, subscriber.is_new = subscriber.focus * is_there, True
        if isinstance(event, Failed):
            self._failure = event.cause
            self._announce(ERROR, [event.cause[:1000]], set())

    def _announce(
        self, address: str, args: Args, outlets: set[Outlet], *, to_all: bool = True
    ) -> None:
        packet = encode(address, args)
        for outlet in outlets | self._audience(address) if to_all else outlets:
            outlet(packet)

    def _audience(self, address: str) -> set[Outlet]:
        return {o for o, s in self._subscribers.items() if s.everything or address in s.listens}

    def _subscriber(self, outlet: Outlet, peer: Peer) -> _Subscriber:
        if outlet not in self._subscribers:
            # UDP gives no sign of a client that has gone, so the longest silent makes way.
            others = [other for other in self._subscribers if isinstance(other, UdpOutlet)]
            if isinstance(outlet, UdpOutlet) and len(others) >= MAX_SUBSCRIBERS:
                oldest = min(others, key=lambda other: self._subscribers[other].heard_at)
                del self._subscribers[oldest]
                oldest(encode(ERROR, [f"unsubscribed: only {MAX_SUBSCRIBERS} can subscribe"]))
            self._subscribers[outlet] = _Subscriber(peer)
        self._subscribers[outlet].heard_at = self._now
        return self._subscribers[outlet]

    def _answer_outlets(self, peer: Peer) -> set[Outlet]:
        """Max cannot choose its source port, so the reply port gets the answer too."""
        if peer.transport == "ws" or self._is_ours(peer.host, self._rig.reply_port):
            return {peer.outlet}
        return {peer.outlet, *self._outlets_to(peer.host, self._rig.reply_port)}

    def _feedback_outlets(self, peer: Peer, port: int | None) -> set[Outlet]:
        if port is not None:
            return self._outlets_to(peer.host, port)
        return self._answer_outlets(peer) if peer.transport == "udp" else {peer.outlet}

    def _outlets_to(self, host: str, port: int) -> set[Outlet]:
        """A program that sends to `localhost` by IPv6 may well listen by IPv4 alone."""
        if host == LOOPBACK_6:
            return {UdpOutlet(self._udp[0], LOOPBACK, port), UdpOutlet(self._udp[-1], host, port)}
        return {UdpOutlet(self._udp[0], host, port)}

    def _is_ours(self, host: str, port: int) -> bool:
        is_here = host.startswith("127.") or host in (LOOPBACK_6, *self._own_hosts)
        return port == self._rig.port and is_here
