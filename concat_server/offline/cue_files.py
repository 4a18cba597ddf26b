"""Writes cues as a table, or as a Reaper project."""

import csv
import heapq
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from concat_server.corpus.paths import visible
from concat_server.errors import ConcatError
from concat_server.offline.cues import Cue

COLUMNS = ("start_s", "end_s", "layer", "file", "offset_s", "semitones", "level_db")
_SOURCES = {
    ".wav": "WAVE", ".wave": "WAVE", ".aif": "WAVE", ".aiff": "WAVE", ".w64": "WAVE",
    ".flac": "FLAC", ".mp3": "MP3", ".ogg": "VORBIS", ".opus": "OPUS", ".wv": "WAVPACK",
}  # fmt: skip


def check_cue_name(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".rpp"):
        raise ConcatError(f"cannot write {path}: use the extension .csv, or .rpp for Reaper")


def cue_writer(path: Path, file: Path, rate: int) -> "CueTable | ReaperProject":
    """Fills `file` as `path` asks."""
    return ReaperProject(file, rate) if path.suffix.lower() == ".rpp" else CueTable(file)


def _opened(file: Path) -> IO[str]:
    return file.open("w", encoding="utf-8", errors="surrogateescape", newline="")


class CueTable:
    """It has no fades, so a cue ends half way through its own.

    Files are given by their whole paths, which a spreadsheet takes for no formula, date or number.
    """

    def __init__(self, file: Path) -> None:
        self._file = _opened(file)
        self._rows = csv.writer(self._file)
        self._rows.writerow(COLUMNS)

    def write(self, cue: Cue) -> None:
        layer = f"'{cue.layer}" if cue.layer.startswith("-") else cue.layer
        self._rows.writerow((
            f"{cue.start_s:.6f}", f"{cue.end_s - cue.fade_out_s / 2:.6f}", layer, cue.file,
            f"{cue.offset_s:.6f}" if cue.file else "", f"{cue.semitones:z.4f}",
            f"{cue.level_db:z.2f}",
        ))  # fmt: skip

    def close(self) -> None:
        self._file.close()


class ReaperProject:
    """A layer gets as many tracks as it has cues at once, since items that overlap hide others."""

    def __init__(self, file: Path, rate: int) -> None:
        self._file, self._rate, self._spools = file, rate, ExitStack()
        self._tracks: dict[str, list[IO[str]]] = {}
        self._free_at: dict[str, list[tuple[float, int]]] = {}  # Heaps, of times and tracks.

    def write(self, cue: Cue) -> None:
        if not cue.file:
            return
        tracks = self._tracks.setdefault(cue.layer, [])
        free_at, number = self._free_at.setdefault(cue.layer, []), len(tracks)
        if free_at and free_at[0][0] <= cue.start_s:
            number = heapq.heappop(free_at)[1]
        else:
            spool = tempfile.TemporaryFile(  # noqa: SIM115
                "w+", encoding="utf-8", errors="surrogateescape", dir=self._file.parent
            )
            tracks.append(self._spools.enter_context(spool))
        heapq.heappush(free_at, (cue.end_s, number))
        path = Path(cue.file)
        # The second number of PLAYRATE would keep the pitch as it is.
        tracks[number].write(
            f"    <ITEM\n      POSITION {cue.start_s:.7f}\n"
            f"      LENGTH {cue.end_s - cue.start_s:.7f}\n      LOOP 0\n"
            f"      FADEIN 0 {cue.fade_in_s:.6f} 0\n      FADEOUT 0 {cue.fade_out_s:.6f} 0\n"
            f"      NAME {_quoted(path.name)}\n      VOLPAN 1 0 {cue.gain:.6g} -1\n"
            f"      SOFFS {cue.offset_s:.7f}\n      PLAYRATE {cue.speed:.8f} 0 0 -1\n"
            f"      <SOURCE {_SOURCES.get(path.suffix.lower(), 'VIDEO')}\n"
            f"        FILE {_quoted(cue.file)}\n      >\n    >\n"
        )

    def close(self) -> None:
        with self._spools, _opened(self._file) as file:
            file.write(f'<REAPER_PROJECT 0.1 "6.0" 0\n  SAMPLERATE {self._rate} 0 0\n')
            for layer, tracks in self._tracks.items():
                for number, spool in enumerate(tracks, 1):
                    file.write(f"  <TRACK\n    NAME {_quoted(f'{layer} {number}')}\n")
                    spool.seek(0)
                    shutil.copyfileobj(spool, file)
                    file.write("  >\n")
            file.write(">\n")


def _quoted(text: str) -> str:
    """The format has three kinds of quotes, and no escapes."""
    mark = next((mark for mark in "\"'`" if mark not in text), "`")
    return mark + visible(text).replace(mark, "'") + mark
