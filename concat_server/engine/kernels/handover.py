"""Passes structs to the audio path, and frees them away from it."""

import threading

from concat_server.engine.kernels.intrinsics import fence
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Struct


class Handover(Struct):
    """The audio path notes in `taken` the offer that it has put to use. It may skip some."""

    offered: int  # Addresses.
    taken: int

    def __init__(self) -> None:
        self.kept: list[Struct] = []
        self._lock = threading.Lock()

    def offer(self, struct: Struct) -> None:
        with self._lock:
            self.kept.append(struct)
            _publish(self, struct.address)

    def free(self, user: Struct, field: str) -> None:
        """Lets go of the offers before the one that is taken, but for one in a field of `user`."""
        with self._lock:
            addresses = [struct.address for struct in self.kept]
            if (taken := self.taken) in addresses:
                first, in_use = addresses.index(taken), getattr(user, field)
                self.kept = [x for n, x in enumerate(self.kept) if n >= first or x is in_use]


@kernel
def _publish(handover: Handover, address: int) -> None:
    fence()
    handover.offered = address
