"""Opens a built corpus. This much is light enough to run in the audio process."""

import mmap
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from concat_server.corpus import cache
from concat_server.engine.corpus.corpus import Corpus
from concat_server.engine.corpus.search_index import index_of
from concat_server.engine.corpus.tables import Attack, Segment, Window
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import AXES
from concat_server.errors import ConcatError

_STEP_BYTES = 16 << 20


class Names(Sequence[str]):
    """A list of texts in one array, decoded one by one, so that a long one opens at once."""

    def __init__(self, packed: np.ndarray) -> None:
        self._packed, self._ends = packed, np.flatnonzero(packed == 0)

    @staticmethod
    def pack(names: Sequence[str]) -> np.ndarray:
        return np.frombuffer(b"".join(os.fsencode(name) + b"\0" for name in names), np.uint8)

    def __len__(self) -> int:
        return len(self._ends)

    def __getitem__(self, number: Any) -> Any:
        number = range(len(self))[number]
        if isinstance(number, range):
            return [self[each] for each in number]
        start = self._ends[number - 1] + 1 if number else 0
        return os.fsdecode(self._packed[start : self._ends[number]].tobytes())


def open_corpus(path: Path) -> Corpus:
    """Maps the corpus whose manifest is at `path`, and pages it in."""
    return next(corpus for corpus in open_in_steps(path) if corpus)


def open_in_steps(path: Path) -> Iterator[Corpus | None]:
    """Yields None after each few milliseconds' work, and last of all the corpus."""
    manifest = _read(path, path)
    allow_open_files()
    banks = [manifest.memory]
    yield from _page_in(manifest.memory)
    for name, size in manifest.notes["banks"]:
        banks.append(_read(cache.find(name), path, size).memory)
        yield from _page_in(banks[-1])
    yield Corpus(
        Analysis(**manifest.notes["analysis"]),
        files=Names(manifest.arrays["files"]),
        banks=banks,
        segments=manifest.arrays["segments"].view(Segment.dtype),
        windows=manifest.arrays["windows"].view(Window.dtype),
        index=index_of(manifest.arrays),
        ranks=ranks_of(manifest),
        attacks=manifest.arrays["attacks"].view(Attack.dtype),
    )


def ranks_of(manifest: cache.Stored) -> np.ndarray:
    return manifest.arrays["ranks"].view(np.uint16).reshape(len(AXES), -1)


def allow_open_files() -> None:
    """Each mapping holds a descriptor, and macOS starts a process with only 256."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 10_240 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def _read(path: Path | None, manifest: Path, size: int | None = None) -> cache.Stored:
    stored = cache.read(path) if path else None
    if not stored or size not in (None, stored.memory.nbytes):
        raise ConcatError(f"the cached corpus {manifest} is gone or damaged; load it again")
    return stored


def _page_in(memory: np.ndarray) -> Iterator[None]:
    """A first touch in play would wait for the disk."""
    for start in range(0, len(memory), _STEP_BYTES):
        memory[start : start + _STEP_BYTES : mmap.PAGESIZE].max()
        yield None
