"""Joins cache entries into a manifest: the tables of one whole corpus."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from concat_server.corpus import cache
from concat_server.corpus.charting import SPECTRAL_TRAITS, rank_windows
from concat_server.corpus.indexing import build_index
from concat_server.corpus.manifest import Names, allow_open_files
from concat_server.corpus.sources import Sample
from concat_server.engine.corpus.chart import ATTACK
from concat_server.engine.corpus.tables import TAKE, WINDOW
from concat_server.engine.dsp.features import Analysis

# Each mapping holds a file descriptor, so smaller entries are copied into the manifest.
MAP_FROM_BYTES = 8 << 20


def join(
    entries: Sequence[tuple[Sample, Path]], analysis: Analysis, draft: cache.Draft
) -> dict[str, object]:
    """Fills `draft`, which is itself bank 0, and returns its notes."""
    allow_open_files()
    mapped: dict[str, np.ndarray] = {}
    names = [f"{path.parent.name}/{path.name}" for _, path in entries]
    take_bytes, window_bytes, trait_bytes, attack_bytes = (bytearray() for _ in range(4))
    remarks: dict[str, None] = {}
    for number, (name, (_, path)) in enumerate(zip(names, entries, strict=True)):
        if not (entry := cache.read(path)):
            raise cache.CacheError(f"the cache entry {path} vanished in use; load it again")
        takes = entry.arrays["takes"].view(TAKE).copy()
        takes["file"] = number
        remarks |= dict.fromkeys(entry.notes["remarks"])
        if entry.memory.nbytes >= MAP_FROM_BYTES:
            mapped[name] = entry.memory
            takes["bank"] = len(mapped)
        else:
            shift = draft.add("pack", entry.arrays["bank"]) - entry.offsets["bank"]
            takes["audio"] += shift
            takes["spectra"] += shift
        attacks = entry.arrays["attacks"].view(ATTACK).copy()
        attacks["take"] += len(take_bytes) // TAKE.itemsize
        attack_bytes += attacks.view(np.uint8).data
        trait_bytes += entry.arrays["traits"].data
        take_bytes += takes.view(np.uint8).data
        window_bytes += entry.arrays["windows"].data
    takes, windows = np.frombuffer(take_bytes, TAKE), np.frombuffer(window_bytes, WINDOW)
    takes["first"] = np.cumsum(takes["windows"]) - takes["windows"]
    windows["take"] = np.repeat(np.arange(len(takes), dtype=np.int32), takes["windows"])
    banks = [draft.mapped(), *mapped.values()]
    index = build_index(takes, windows, banks, analysis)
    attacks = np.frombuffer(attack_bytes, ATTACK)
    attacks["window"] += takes["first"][attacks["take"]]
    traits = np.frombuffer(trait_bytes, np.float32).reshape(-1, SPECTRAL_TRAITS)
    ranks = rank_windows(traits, takes, windows, index.members, analysis.hop / analysis.rate)
    tables = {"takes": takes, "windows": windows, "ranks": ranks, "attacks": attacks}
    for name, array in {**tables, **index._asdict()}.items():
        draft.add(name, array)
    draft.add("files", Names.pack([str(sample.path) for sample, _ in entries]))
    draft.add("remarks", Names.pack(list(remarks)))
    draft.add("entries", Names.pack(names))
    return {
        "analysis": asdict(analysis),
        "banks": [(name, memory.nbytes) for name, memory in mapped.items()],
        "seconds": float(takes["frames"].sum() / analysis.rate),
    }
