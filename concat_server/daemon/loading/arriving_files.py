"""Tells files that have arrived from those that are still being copied."""

import os
import time
from dataclasses import dataclass, replace
from pathlib import Path

from concat_server.config.presets.preset import Preset
from concat_server.corpus.decoding.containers import is_cut_short
from concat_server.corpus.sources import Sample, Stamp
from concat_server.system.clock import clock_s

QUIET_S = 1.0  # A file that has not changed for this long has arrived...
STALLED_S = 15.0  # ...unless its header promises more.
_GATHER_S = 3.0  # Files that come together load together, if the last is no later than this.


@dataclass
class _Arrival:
    stamp: Stamp
    first_seen: float
    changed: float


class ArrivingFiles:
    def __init__(self) -> None:
        self._arriving: dict[Path, _Arrival] = {}
        self.busy = False  # Some file is still on its way.

    def settled(self, fresh: Preset, sounding: Preset) -> Preset | None:
        """`fresh`, with unfinished files as they are in `sounding`. None means wait a moment."""
        known, now = {(s.path, s.stamp) for s in sounding.samples}, clock_s()
        new = {s.path: s.stamp for s in fresh.samples if (s.path, s.stamp) not in known}
        self._arriving = {path: self._note(path, stamp, now) for path, stamp in new.items()}
        late = {path: a for path, a in self._arriving.items() if _is_moving(path, now - a.changed)}
        self.busy = bool(late)
        if not late:
            return fresh
        if now - min(arrival.first_seen for arrival in late.values()) < _GATHER_S:
            return None
        stamps = dict(known)

        def as_it_was(sample: Sample) -> Sample:
            return sample._replace(stamp=stamps[sample.path]) if sample.path in late else sample

        layers = [
            replace(
                layer,
                samples=[
                    as_it_was(s) for s in layer.samples if s.path in stamps or s.path not in late
                ],
            )
            for layer in fresh.layers
        ]
        return replace(fresh, layers=tuple(layers)) if any(x.can_sound for x in layers) else None

    def _note(self, path: Path, stamp: Stamp, now: float) -> _Arrival:
        if arrival := self._arriving.get(path):
            return arrival if arrival.stamp == stamp else _Arrival(stamp, arrival.first_seen, now)
        try:
            # Copies keep their original's mtime, but ctime tells when they were written.
            status = os.stat(path)
            age_s = time.time() - (status.st_mtime if os.name == "nt" else status.st_ctime)
        except OSError:
            age_s = 0
        return _Arrival(stamp, now, now - max(age_s, 0))


def _is_moving(path: Path, quiet_s: float) -> bool:
    return quiet_s < QUIET_S or (quiet_s < STALLED_S and is_cut_short(path))
