"""A stretch of a file, as a decoder is given it."""

import io
import os
from collections.abc import Mapping
from typing import IO, Any

# What may be said of a file, after its name.
UNFINISHED = "has an unfinished header; all of its sound was read"
CUT_SHORT = "is cut short; the sound that is there was read"
DAMAGED = "is damaged; what could be decoded was read"


class Part(io.RawIOBase):
    """A stretch of a file as a file of its own, with `patches` laid over it by offset."""

    def __init__(
        self, file: IO[bytes], start: int, end: int, patches: Mapping[int, bytes] | None = None
    ) -> None:
        self.file, self.start, self.size = file, start, end - start
        self.patches, self._at = patches or {}, 0

    @property
    def is_the_file(self) -> bool:
        return not self.patches and self.size == os.fstat(self.file.fileno()).st_size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = max(offset + (0, self._at, self.size)[whence], 0)
        return self._at

    def readinto(self, buffer: Any) -> int:
        data = self.at(self._at, len(buffer))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)

    def at(self, offset: int, count: int) -> bytes:
        if (count := min(count, self.size - offset)) <= 0:
            return b""
        self.file.seek(self.start + offset)
        data = bytearray(self.file.read(count))
        for place, patch in self.patches.items():
            for at in range(max(place, offset), min(place + len(patch), offset + len(data))):
                data[at - offset] = patch[at - place]
        return bytes(data)

    def cut(self, start: int, end: int, patches: Mapping[int, bytes] | None = None) -> "Part":
        return Part(self.file, self.start + start, self.start + min(end, self.size), patches)
