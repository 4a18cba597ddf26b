"""Takes stock of the cache, and deletes what is no longer wanted."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from concat_server.corpus import cache
from concat_server.corpus.cache_folders import folders
from concat_server.corpus.manifest import Names
from concat_server.corpus.sources import stamp_of


@dataclass
class Holding:
    path: Path
    size: int
    used: float  # When, in seconds since 1970.
    stale: bool  # Damaged, outdated, or made from a file that has changed or gone.

    @property
    def kind(self) -> str:
        return self.path.parent.name


def take_stock() -> list[Holding]:
    """Least recently used first, and a corpus ahead of the samples that it needs."""
    samples = {}
    for holding, stored in _holdings("samples"):
        if stored:
            holding.stale = stamp_of(Path(stored.notes["file"])) != tuple(stored.notes["stamp"])
        samples[holding.path] = holding
    by_name = {f"samples/{path.name}": holding for path, holding in samples.items()}
    corpora = []
    for holding, stored in _holdings("corpora"):
        for name in Names(stored.arrays["entries"]) if stored else ():
            if entry := by_name.get(name):
                entry.used = max(entry.used, holding.used)
            holding.stale |= not entry or entry.stale
        corpora.append(holding)
    return sorted([*corpora, *samples.values()], key=lambda holding: holding.used)


def prune(*, days: float | None = None, keep_bytes: float | None = None) -> list[Holding]:
    """Deletes what is stale, unused for `days`, or beyond `keep_bytes`. Returns what went.

    A running server plays on, since its files stay mapped.
    """
    cache.sweep_drafts()
    stock = sorted(take_stock(), key=lambda holding: not holding.stale)
    left, gone = sum(holding.size for holding in stock), []
    for holding in stock:
        is_old = days is not None and time.time() - holding.used > days * 86_400
        if holding.stale or is_old or (keep_bytes is not None and left > keep_bytes):
            cache.discard(holding.path)
            if not holding.path.exists():
                left -= holding.size
                gone.append(holding)
    return gone


def _holdings(kind: str) -> Iterator[tuple[Holding, cache.Stored | None]]:
    for path in (path for folder in folders() for path in folder.glob(f"{kind}/*")):
        size, changed_ns = stamp_of(path)
        stored = cache.read(path) if cache.is_sound(path) else None
        yield Holding(path, size, changed_ns / 1e9, stale=not stored), stored
