"""WAV files in the recordings folder, which are whole up to the last block at every moment."""

import struct
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

import numpy as np

from concat_server.config.rig.library_section import LibraryRig
from concat_server.errors import ConcatError
from concat_server.system import durable
from concat_server.system.clock import clock_s
from concat_server.system.places import own_recordings

MOST_BYTES = 2**31 - 2**24  # Some programs read a WAV file's sizes as signed.
_HEADER = struct.Struct("<4sI4s4sIHHIIHH4sI")
_SYNC_S = 2.0  # What a power cut can cost.


def recordings_folder(library: LibraryRig) -> Path:
    return library.recordings or own_recordings()


class WavWriter:
    """24-bit. It never replaces a file, and goes on in another before 2 GB."""

    def __init__(
        self, folder: Path, label: str, rate: int, *, is_kept: bool = True, channels: int = 2
    ) -> None:
        self._channels = channels
        self._folder, self._rate, self._is_kept = folder, rate, is_kept
        self._stem = f"{label} {time.strftime('%Y-%m-%d %H.%M.%S')}"
        self._synced = clock_s()
        self._begin()

    def write(self, block: np.ndarray) -> None:
        samples = np.rint(np.clip(block, -1, 1).astype(float) * (2**23 - 1)).astype("<i4")
        data = memoryview(samples.reshape(-1, 1).view(np.uint8)[:, :3].tobytes())
        if self._bytes + len(data) > MOST_BYTES:
            self.close()
            self._begin()
        try:
            self._file.seek(_HEADER.size + self._bytes)
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
            self._bytes += len(data)
            self._write_header()
            if clock_s() - self._synced > _SYNC_S:
                self._sync()
        except OSError as error:
            raise self._failure(error) from error

    def close(self) -> None:
        if self._file.closed:
            return
        try:
            with self._file:
                self._file.truncate(_HEADER.size + self._bytes)
                self._sync()
        except OSError as error:
            raise self._failure(error) from error

    def _sync(self) -> None:
        if self._is_kept:
            durable.sync(self._file.fileno())
        self._synced = clock_s()

    def _begin(self) -> None:
        self._bytes, self.path = 0, self._folder
        try:
            durable.make_folder(self._folder)
            self._file = self._new_file()
            if self._is_kept:
                durable.sync_folder(self._folder)
        except OSError as error:
            raise self._failure(error) from error
        try:
            self._write_header()
        except OSError as error:
            self._file.close()
            self.path.unlink()
            raise self._failure(error) from error

    def _new_file(self) -> IO[bytes]:
        while True:
            self.path = durable.unused(self._folder / f"{self._stem}.wav")
            with suppress(FileExistsError):
                return self.path.open("xb", buffering=0)

    def _write_header(self) -> None:
        """After the sound that it counts, so that it never promises more than is there."""
        channels = self._channels
        self._file.seek(0)
        self._file.write(
            _HEADER.pack(
                b"RIFF", _HEADER.size - 8 + self._bytes, b"WAVE", b"fmt ", 16, 1, channels,
                self._rate, self._rate * 3 * channels, 3 * channels, 24, b"data", self._bytes,
            )
        )  # fmt: skip

    def _failure(self, error: OSError) -> ConcatError:
        return ConcatError(f"cannot record to {self.path}: {error.strerror}")
