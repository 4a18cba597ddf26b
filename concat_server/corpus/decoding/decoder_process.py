"""Runs a decoder in a process of its own, where a crash or an endless loop costs one file.

Requests and answers are pickles on its standard streams. It is kept a moment for the next file.
"""

import faulthandler
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import IO, Any, cast

import numpy as np

from concat_server.corpus.decoding.decoders import (
    Decoded,
    Decoder,
    DecoderFailedError,
    UndecodableError,
)
from concat_server.corpus.decoding.part import Part
from concat_server.system.clock import clock_s
from concat_server.system.processes import module_command

PATIENCE_S = 30.0  # For a header, or for a few seconds of sound.
_IDLE_S = 5.0
_idle: list["_Process"] = []


class _ProcessEndedError(DecoderFailedError):
    pass


def in_own_process(decoder: Decoder, part: Part, opened: ExitStack, remarks: list[str]) -> Decoded:
    where = os.path.abspath(part.file.name), part.start, part.start + part.size, part.patches
    while True:
        try:
            process, is_new = _idle.pop(), False
        except IndexError:
            process, is_new = _Process(), True
        with ExitStack() as held:
            held.callback(process.release)
            try:
                header = process.ask(remarks, "open", decoder, *where)
            except _ProcessEndedError:
                if is_new:
                    raise
                continue  # It may only have stopped waiting.
            opened.push(held.pop_all())
            break

    def blocks(first: int) -> Iterator[np.ndarray]:
        process.ask(remarks, "begin", first)
        while (block := process.ask(remarks, "read")) is not None:
            yield block

    return Decoded._make([*header, blocks])


class _Process:
    def __init__(self) -> None:
        words, env = module_command(__name__)
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(
            words, env=env, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
        )
        self._requests = cast(IO[bytes], self._process.stdin)
        self._answers = cast(IO[bytes], self._process.stdout)
        self._is_in_step = True
        threading.Thread(target=self._process.wait, daemon=True).start()  # Or it stays a zombie.

    def ask(self, remarks: list[str], *request: object) -> Any:
        began_s, self._is_in_step = clock_s(), False
        try:
            pickle.dump((PATIENCE_S, *request), self._requests)
            self._requests.flush()
            answer, said = pickle.load(self._answers)
        except (EOFError, OSError, pickle.UnpicklingError) as error:
            how = "hung" if clock_s() - began_s >= PATIENCE_S else "crashed"
            raise _ProcessEndedError(f"it {how}") from error
        self._is_in_step = True
        remarks += said
        if isinstance(answer, Exception):
            raise answer
        return answer

    def release(self) -> None:
        with suppress(DecoderFailedError):
            if self._is_in_step:
                self.ask([], "close")
                return _idle.append(self)
        self._process.kill()
        for pipe in (self._requests, self._answers):
            with suppress(OSError):
                pipe.close()


class _OpenFile:
    """The process's own side. Each request is a method."""

    def __init__(self) -> None:
        self.remarks: list[str] = []
        self._opened = ExitStack()

    def open(self, decoder: Decoder, path: str, start: int, end: int, patches: Any) -> object:
        file = self._opened.enter_context(open(path, "rb", buffering=0))  # noqa: SIM115
        self._sound = decoder(Part(file, start, end, patches), self._opened, self.remarks)
        return self._sound[:-1]

    def begin(self, first: int) -> None:
        self._blocks = self._sound.blocks(first)

    def read(self) -> np.ndarray | None:
        return next(self._blocks, None)

    def close(self) -> None:
        self._opened.close()


def _serve() -> None:
    answers, file = os.fdopen(os.dup(1), "wb"), _OpenFile()
    os.dup2(2, 1)  # Some decoders print.
    while True:
        patience_s, name, *arguments = pickle.load(sys.stdin.buffer)
        # This timer ends the process even while a decoder holds Python's lock.
        faulthandler.dump_traceback_later(patience_s, exit=True)
        try:
            answer = getattr(file, name)(*arguments)
        except UndecodableError as error:
            answer = error
        except Exception as error:
            answer = DecoderFailedError.of(error)
        faulthandler.cancel_dump_traceback_later()
        pickle.dump((answer, file.remarks), answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()
        file.remarks.clear()
        if name == "close":
            faulthandler.dump_traceback_later(_IDLE_S, exit=True)


if __name__ == "__main__":
    _serve()
