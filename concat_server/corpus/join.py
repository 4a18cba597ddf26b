"""Joins cache entries into a manifest: the tables of one whole corpus."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from concat_server.corpus import cache
from concat_server.corpus.descriptors import SPECTRAL_TRAITS, rank_windows
from concat_server.corpus.indexing import build_index
from concat_server.corpus.manifest import Names, allow_open_files
from concat_server.corpus.sources import Sample
from concat_server.engine.corpus.tables import Attack, Segment, Window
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
    segment_bytes, window_bytes, trait_bytes, attack_bytes = (bytearray() for _ in range(4))
    remarks: dict[str, None] = {}
    for number, (name, (_, path)) in enumerate(zip(names, entries, strict=True)):
        if not (entry := cache.read(path)):
            raise cache.CacheError(f"the cache entry {path} vanished in use; load it again")
        segments = entry.arrays["segments"].view(Segment.dtype).copy()
        segments["file"] = number
        remarks |= dict.fromkeys(entry.notes["remarks"])
        if entry.memory.nbytes >= MAP_FROM_BYTES:
            mapped[name] = entry.memory
            segments["bank"] = len(mapped)
        else:
            shift = draft.add("pack", entry.arrays["bank"]) - entry.offsets["bank"]
            segments["audio"] += shift
            segments["spectra"] += shift
        attacks = entry.arrays["attacks"].view(Attack.dtype).copy()
        attacks["segment"] += len(segment_bytes) // Segment.dtype.itemsize
        attack_bytes += attacks.view(np.uint8).data
        trait_bytes += entry.arrays["traits"].data
        segment_bytes += segments.view(np.uint8).data
        window_bytes += entry.arrays["windows"].data
    segments, windows = (
        np.frombuffer(segment_bytes, Segment.dtype),
        np.frombuffer(window_bytes, Window.dtype),
    )
    segments["first"] = np.cumsum(segments["windows"]) - segments["windows"]
    windows["segment"] = np.repeat(np.arange(len(segments), dtype=np.int32), segments["windows"])
    banks = [draft.mapped(), *mapped.values()]
    index = build_index(segments, windows, banks, analysis)
    attacks = np.frombuffer(attack_bytes, Attack.dtype)
    attacks["window"] += segments["first"][attacks["segment"]]
    traits = np.frombuffer(trait_bytes, np.float32).reshape(-1, SPECTRAL_TRAITS)
    ranks = rank_windows(traits, segments, windows, index.members, analysis.hop / analysis.rate)
    tables = {"segments": segments, "windows": windows, "ranks": ranks, "attacks": attacks}
    for name, array in {**tables, **index._asdict()}.items():
        draft.add(name, array)
    draft.add("files", Names.pack([str(sample.path) for sample, _ in entries]))
    draft.add("remarks", Names.pack(list(remarks)))
    draft.add("entries", Names.pack(names))
    return {
        "analysis": asdict(analysis),
        "banks": [(name, memory.nbytes) for name, memory in mapped.items()],
        "seconds": float(segments["frames"].sum() / analysis.rate),
    }
