"""The control process's handle on the audio process, and on each one that takes its place."""

import asyncio
import multiprocessing
import socket
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

from concat_server.audio.backends.device import Wiring
from concat_server.audio.messages import Request, Rewired, Stopped
from concat_server.audio.shared_state import SharedState
from concat_server.config.groups import ONLY_MAIN, Groups
from concat_server.errors import ConcatError
from concat_server.system import processes


class AudioLink:
    """`stopped` gets the cause if the audio process ends. The shared state outlasts it.

    `on_midi_loss` is called when something is no longer patched to JACK's `midi_in`.
    """

    def __init__(self, groups: Groups = ONLY_MAIN) -> None:
        self.shared = SharedState(inputs=len(groups.inputs), outputs=len(groups.outputs))
        self.wiring: Wiring | None = None
        self.on_midi_loss: Callable[[], None] = lambda: None
        self._bell, self._their_bell = socket.socketpair()
        self._bell.setblocking(False)
        self._waiting: deque[tuple[Request, asyncio.Future[Any]]] = deque()
        self._changeover = asyncio.Lock()
        self._spawn()

    async def ask(self, request: Request) -> Any:
        answer = asyncio.get_running_loop().create_future()
        async with self._changeover:
            if self.stopped.done():
                raise ConcatError(self.stopped.result().cause)
            self._waiting.append((request, answer))
            self._send(request)
        if isinstance(result := await answer, ConcatError):
            raise result
        return result

    async def restart(self) -> None:
        """A new process is the one cure for a crash, a hang and a library left in a bad state."""
        async with self._changeover:
            await self._end(patience_s=0.5)
            try:
                self._spawn(processes.URGENT)  # The audience is waiting.
            except OSError as error:
                raise ConcatError(f"cannot start the audio process: {error.strerror}") from error
            for request, _ in self._waiting:
                self._send(request)

    async def relay_midi(self, receive: Callable[[list[tuple[bytes, float]]], None]) -> None:
        """Passes on what arrives at JACK's `midi_in`, with its time by `clock_s`."""

        def answer_bell() -> None:
            with suppress(BlockingIOError):
                self._bell.recv(4096)
            receive(self.shared.receive_midi())

        # Awaiting the socket would take three turns of the loop, each behind any flood of OSC.
        loop, bell = asyncio.get_running_loop(), self._bell.fileno()
        loop.add_reader(bell, answer_bell)
        try:
            await loop.create_future()
        finally:
            loop.remove_reader(bell)

    async def close(self) -> None:
        """Lets the sound fade out and the device close."""
        await self._end(patience_s=2)
        self._bell.close()
        self._their_bell.close()

    def _spawn(self, nice: int = 0) -> None:
        self._requests, theirs = multiprocessing.Pipe()
        with theirs:
            self._process = processes.spawn(
                "concat_server.audio.audio_process",
                "run",
                theirs,
                self.shared.memory,
                self._their_bell,
                nice=nice,
            )
        self.stopped: asyncio.Future[Stopped] = asyncio.get_running_loop().create_future()
        self._reader = asyncio.create_task(self._read_answers())

    def _send(self, request: Request | None) -> None:
        with suppress(OSError):  # The reader will find that it has gone.
            self._requests.send(request)

    async def _end(self, *, patience_s: float) -> None:
        self._send(None)
        await asyncio.to_thread(processes.end, self._process, patience_s=patience_s)
        await asyncio.shield(self._reader)
        self._requests.close()

    async def _read_answers(self) -> None:
        # A thread of its own, since those of the common pool may all be busy with the disk.
        loop, thread = asyncio.get_running_loop(), ThreadPoolExecutor(1, "audio-link")
        receive = partial(loop.run_in_executor, thread, self._requests.recv)
        try:
            while not isinstance(answer := await receive(), Stopped):
                if isinstance(answer, Rewired):
                    before, self.wiring = self.wiring, answer.wiring
                    if answer.wiring.midi_losses > (before.midi_losses if before else 0):
                        self.on_midi_loss()
                elif not (waiting := self._waiting.popleft()[1]).cancelled():
                    waiting.set_result(answer)
        except (EOFError, OSError):
            answer = Stopped("the audio process died", "engine")
        thread.shutdown(wait=False)
        self.stopped.set_result(answer)
        self.on_midi_loss()  # Releases that come while there is no process will be lost.
        # What was asked goes to the next process, unless it may be what killed this one.
        while self._waiting and answer.fault != "device":
            if not (waiting := self._waiting.popleft()[1]).cancelled():
                waiting.set_result(ConcatError(answer.cause))
