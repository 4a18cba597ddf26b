"""What every audio backend offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from concat_server.config.groups import Group, places_of, shortfall
from concat_server.errors import ConcatError


class AbsentError(ConcatError):
    """The device cannot be had now, though it may come."""


class NoDeviceError(AbsentError):
    """The backend has nothing to play on: no library, no server or no sound card."""


class NoServerError(NoDeviceError):
    """JACK is installed, but not running."""


class Cable(NamedTuple):
    port: str  # Ours, without the client's name.
    peer: str
    lasting: bool  # To hardware or a port that the rig names, so worth waiting for.


@dataclass(frozen=True)
class Wiring:
    """Enough to find the very same device again, and no other."""

    backend: str
    client: str = ""
    cables: tuple[Cable, ...] = ()
    missing: tuple[str, ...] = ()  # Audio ports at the far end of lasting cables.
    plays_on: bool = False  # Though those are missing, since some group is whole.
    midi_losses: int = 0  # Times that a cable to `midi_in` has been pulled.
    input: str = ""
    output: str = ""


@dataclass(frozen=True)
class DeviceInfo:
    backend: str
    rate: int
    block: int
    input: str
    output: str
    latency: int  # Frames that the device's own buffers add, in and out together.
    warning: str = ""


class Layout(NamedTuple):
    places: list[list[int]]  # Of each group, the channels that the device has, counted from 0.
    warning: str = ""

    @property
    def used(self) -> list[int]:
        return sorted({place for some in self.places for place in some})


class Device(ABC):
    """Open once made. From `start` on, it takes each block through `ring_buffers`."""

    info: DeviceInfo
    wiring: Wiring
    failure: str | None = None  # Why it stopped of its own accord.

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def check(self) -> str | None:
        """Called ten times a second once started. Gives the cause, if the device has stopped."""
        return self.failure

    def callback_threads(self) -> list[int]:
        """Those whose priority is ours to see to, once started. 0 is one that has yet to run."""
        return []


def layout_of(groups: Sequence[Group], count: int, way: str, device: str) -> Layout:
    """On a device with `count` channels. It is refused only if no group has any."""
    places, cause = (
        [places_of(group, count) for group in groups],
        shortfall(groups, count, way, device),
    )
    if cause and (len(groups) == 1 or not any(places)):
        raise AbsentError(cause.partition(", so the")[0])
    return Layout(places, cause)


def remarks(*lines: str) -> str:
    return "; ".join(filter(None, lines))
