"""What the page draws: the sounding files' outlines and map, and the grains' places in them."""

import itertools
import math
import os
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from concat_server.audio.shared_state import Grain, SharedState
from concat_server.config.mutes import KINDS
from concat_server.control.playable import Playable
from concat_server.corpus import cache
from concat_server.corpus.build import Built
from concat_server.corpus.manifest import ranks_of
from concat_server.corpus.paths import folded, printable
from concat_server.engine.corpus.playable_windows import SIDE
from concat_server.engine.corpus.tables import Segment, Window
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import AXES
from concat_server.errors import ConcatError

COLUMNS = 400  # In an outline, at most.
MOST_POINTS = 12_000  # More would not show on a screen.
MOST_FILES = 64  # In one request.


class Sounding:
    """One deck's files, numbered layer after layer. `mark` changes when they do."""

    def __init__(self, layers: Mapping[str, Built]) -> None:
        self._layers = dict(layers)
        self.counts = [len(built.files) for built in layers.values()]
        names = "\0".join(
            f"{name}\0{built.rolling or built.manifest}" for name, built in layers.items()
        )
        self.mark = zlib.crc32(os.fsencode(names))

    def outlines(self, numbers: Sequence[int]) -> dict[str, Any]:
        """From the analysis in the cache, so that no file is decoded. It reads the disk."""
        if max(numbers) >= sum(self.counts):
            raise ConcatError(f"there is no file {max(numbers)}: {sum(self.counts)} are sounding")
        found, first = [], 0
        for built in self._layers.values():
            if mine := [n for n in numbers if first <= n < first + len(built.files)]:
                manifest = None if built.rolling else _manifest_of(built)
                for number in mine:
                    name = printable(PurePath(built.files[number - first]).name)
                    seconds, levels = (
                        _outline(manifest, number - first) if manifest else (built.seconds, [30])
                    )
                    found.append(dict(file=number, name=name, seconds=seconds, levels=levels))
            first += len(built.files)
        return {"deck": self.mark, "outlines": found}

    def cloud(self, across: str, up: str) -> bytes:
        """Points, little-endian: a uint32 file and two uint16 ranks each. It reads the disk."""
        cached = [built for built in self._layers.values() if not built.rolling]
        pieces, first = [np.zeros((0, 2), "<u4")], 0
        for built in self._layers.values():
            if not built.rolling:
                points = _points(_manifest_of(built), across, up, MOST_POINTS // len(cached))
                # Shifted copies count as the file that they were made from.
                originals = dict(zip(built.files[::-1], itertools.count(len(built.files) - 1, -1)))
                points[:, 0] = first + np.array([*map(originals.get, built.files)])[points[:, 0]]
                pieces.append(points)
            first += len(built.files)
        return np.concatenate(pieces).tobytes()

    def nearest(self, across: str, up: str, x: float, y: float, layer: str) -> dict[str, Any]:
        """The file and the seconds into it of the point nearest to a place. It reads the disk."""
        found, first = [], 0
        for name, built in self._layers.items():
            if not built.rolling and layer in ("", name):
                gap, file, seconds = _nearest(_manifest_of(built), across, up, x, y)
                found.append((gap, first + file, seconds))
            first += len(built.files)
        if not found:
            raise ConcatError("no point of this map comes from a file")
        _, file, seconds = min(found)
        return {"name": self.names()["names"][file], "seconds": round(seconds, 3)}

    def names(self) -> dict[str, Any]:
        """Each file by its name, with as much of its folder as tells it from another."""
        paths = [PurePath(file).parts for built in self._layers.values() for file in built.files]
        names, depth = {path: "" for path in paths}, 0
        while unnamed := [path for path, name in names.items() if not name]:
            depth += 1
            counts = Counter(folded("/".join(path[-depth:])) for path in names)
            for path in unnamed:
                tail = "/".join(path[-depth:])
                names[path] = tail if counts[folded(tail)] == 1 or depth >= len(path) else ""
        return {"deck": self.mark, "names": [names[path] for path in paths]}


class GrainPicture:
    def __init__(self, shared: SharedState, instrument: Playable) -> None:
        self._shared, self._instrument = shared, instrument
        self._grains: list[Grain] = []

    def sounding(self) -> Sounding:
        return Sounding(self._instrument.deck)

    def grains(self) -> dict[str, Any]:
        """Unlike `meter/grains` it gives files by number, since two may have the same name."""
        if (grains := self._shared.sounding_grains()) is not None:
            self._grains = grains
        deck = self.sounding()
        rows = [
            (file, round(seconds, 3), round(min(level, 1.0), 5), *(_share(x) for x in cell))
            for file, seconds, level, *cell in self._grains
            if file < sum(deck.counts)
        ]
        return {"deck": deck.mark, "layers": deck.counts, "grains": rows}

    def rolling(self) -> list[dict[str, Any]]:
        """Each rolling layer's number as a file, and some of its places on the map."""
        found, first = [], 0
        for number, built in enumerate(self._instrument.deck.values()):
            if built.rolling:
                cells = self._shared["clouds"][number, : self._shared["cloud_counts"][number]]
                found.append({"file": first, "places": [*map(_share, cells.ravel().tolist())]})
            first += len(built.files)
        return found

    def mutes(self) -> dict[str, list[int]]:
        """The numbers of the files that are muted, and of those that are soloed."""
        mutes, names = self._instrument.mutes, self._instrument.file_names
        return {kind: np.flatnonzero(mutes.flags(kind, names)).tolist() for kind in KINDS}

    def answers(self) -> list[dict[str, Any]]:
        hits = self._instrument.taught.hits
        return [
            dict(play=answer.play, note=answer.note, examples=[
                dict(id=x.id, name=printable(x.path.stem), hits=hits.get((answer.play, x.id), 0))
                for x in answer.examples
            ])
            for answer in self._instrument.answers
        ]  # fmt: skip


def _share(cell: float) -> float:
    return round((cell + 0.5) / SIDE, 3)


def _manifest_of(built: Built) -> cache.Stored:
    if not (manifest := cache.read(built.manifest)):
        raise ConcatError("the sounding corpus is no longer in the cache")
    return manifest


def _points(manifest: cache.Stored, across: str, up: str, most: int) -> np.ndarray:
    members = manifest.arrays["members"].view(np.int32)
    windows = np.random.default_rng(0).choice(members, min(len(members), most), replace=False)
    ranks, points = ranks_of(manifest), np.zeros((len(windows), 2), "<u4")
    segments = manifest.arrays["windows"].view(Window.dtype)["segment"][windows]
    points[:, 0] = manifest.arrays["segments"].view(Segment.dtype)["file"][segments]
    points[:, 1] = (
        ranks[AXES.index(up), windows].astype("<u4") << 16 | ranks[AXES.index(across), windows]
    )
    return points


def _nearest(
    manifest: cache.Stored, across: str, up: str, x: float, y: float
) -> tuple[float, int, float]:
    members, ranks = manifest.arrays["members"].view(np.int32), ranks_of(manifest)
    xs, ys = (ranks[AXES.index(axis), members] / 0xFFFF for axis in (across, up))
    if not len(gaps := np.hypot(xs - x, ys - y)):
        return math.inf, 0, 0.0
    window, analysis = int(members[gaps.argmin()]), Analysis(**manifest.notes["analysis"])
    place = manifest.arrays["windows"].view(Window.dtype)["segment"][window]
    segment = manifest.arrays["segments"].view(Segment.dtype)[place]
    hops = max(window - segment["first"] - 1, 0)  # A window begins a hop before its centre.
    seconds = segment["start_s"] + hops * segment["speed"] * analysis.hop / analysis.rate
    return float(gaps.min()), int(segment["file"]), float(seconds)


def _outline(manifest: cache.Stored, file: int) -> tuple[float, list[int]]:
    """The seconds to the end of the file's last sound, and its level along them, 0 to 100."""
    analysis = Analysis(**manifest.notes["analysis"])
    segments = manifest.arrays["segments"].view(Segment.dtype)
    rms = manifest.arrays["windows"].view(Window.dtype)["rms"]
    if not len(segments := segments[segments["file"] == file]):
        return 0.0, []
    seconds = float(
        (segments["start_s"] + segments["frames"] * segments["speed"] / analysis.rate).max()
    )
    steps_s = segments["speed"] * analysis.hop / analysis.rate
    # No finer than the windows, or there would be gaps between them.
    levels = np.zeros(min(max(int(seconds / steps_s.min()), 1), COLUMNS), np.float32)
    for segment, step_s in zip(segments, steps_s, strict=True):
        times = segment["start_s"] + step_s * np.arange(segment["windows"])
        columns = np.clip((times * len(levels) / seconds).astype(int), 0, len(levels) - 1)
        np.maximum.at(levels, columns, rms[segment["first"] :][: segment["windows"]])
    return seconds, np.rint(100 * levels / max(float(levels.max()), 1e-9)).astype(int).tolist()
