"""Cuts a file into the parts that a decoder would not get past, and mends their headers.

Both decoders believe a header, and stop at the end of the first stream of a file that has several.
"""

import os
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from concat_server.corpus.decoding import ogg
from concat_server.corpus.decoding.part import CUT_SHORT, UNFINISHED, Part

_SLACK_BYTES = 64  # Padding, or a size that leaves out a frame.
_MOST_CHUNKS = 1000
_OTHER_TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICSBEGIN")


class _Form(NamedTuple):
    """How a format of chunks is laid out."""

    first: int  # Where the chunks begin.
    name_bytes: int
    size: str  # For `struct`.
    align: int
    sound: bytes  # The name of the chunk that has it.
    counts_itself: bool = False


_RIFF = _Form(12, 4, "<I", 2, b"data")
_FORMS = {
    b"RIFF": _RIFF, b"RF64": _RIFF, b"RIFX": _RIFF._replace(size=">I"),
    b"FORM": _Form(12, 4, ">I", 2, b"SSND"), b"caff": _Form(8, 4, ">Q", 1, b"data"),
    b"riff": _Form(40, 16, "<Q", 8, b"data", counts_itself=True),
}  # fmt: skip


def parts_of(file: IO[bytes], remarks: list[str]) -> list[Part]:
    """Adds to `remarks` what was wrong."""
    rest: Part | None = Part(file, 0, os.fstat(file.fileno()).st_size)
    parts: list[Part] = []
    while rest:
        part, rest = _without_tag(rest), None
        if (mark := part.at(0, 4)) in _FORMS and part.at(8, 4) != b"AVI ":
            part, rest = _mended(part, _FORMS[mark], remarks)
        elif mark == b".snd":
            part = _mended_au(part, remarks)
        parts += ogg.links_of(part, remarks) if part.at(0, 4) == b"OggS" else [part]
    return parts


def is_cut_short(path: Path) -> bool:
    """Whether a WAV or AIFF header promises more than is there, as during a copy."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            head, size = file.read(8), os.fstat(file.fileno()).st_size
    except OSError:
        return False
    if head[:4] not in (b"RIFF", b"FORM"):
        return not head.strip(b"\0")
    return size < int.from_bytes(head[4:], "little" if head[:4] == b"RIFF" else "big") < 2**32 - 1


def _without_tag(part: Part) -> Part:
    """Taggers put ID3 ahead of formats that have no place for it."""
    if len(head := part.at(0, 10)) < 10 or head[:3] != b"ID3":
        return part
    end = 10 + sum((byte & 127) << 7 * n for n, byte in enumerate(head[:5:-1]))
    return part.cut(end, part.size) if part.at(end, 4) in (*_FORMS, b"OggS", b"fLaC") else part


def _chunks(part: Part, form: _Form, at: int) -> Iterator[tuple[bytes, int, int]]:
    """Each one's name, where its body begins, and the size that it gives for that."""
    head_bytes = form.name_bytes + struct.calcsize(form.size)
    for _ in range(_MOST_CHUNKS):
        if len(head := part.at(at, head_bytes)) < head_bytes:
            return
        (size,) = struct.unpack(form.size, head[form.name_bytes :])
        size = max(size - head_bytes * form.counts_itself, 0)
        yield head[:4], at + head_bytes, size
        at += head_bytes + size + -size % form.align


def _mended(part: Part, form: _Form, remarks: list[str]) -> tuple[Part, Part | None]:
    """The part with sizes that are true, and any file that was joined on behind it."""
    wide = 0  # Where RF64 keeps its sizes.
    for chunk in _chunks(part, form, form.first):
        name, start, size = chunk
        wide = start if name == b"ds64" else wide
        if name == form.sound:
            break
    else:
        return part, None
    if part.at(start, len(ogg.BEGINNING)) == ogg.BEGINNING:  # As Windows' Vorbis codec writes.
        return part.cut(start, part.size), None
    if wide:
        size = int.from_bytes(part.at(wide + 8, 8), "little")
    end, is_caf = start + size, part.at(0, 4) == b"caff"
    if end > part.size:
        is_open_ended = size >= 2**31 - 2**24 and part.size < 2**30  # As when written to a pipe.
        if not is_open_ended and end > part.size + _SLACK_BYTES:
            remarks.append(CUT_SHORT)
    elif joined := [at for at in (end, end + 1) if part.at(at, 4) == part.at(0, 4)]:
        return part.cut(0, joined[0]), part.cut(joined[0], part.size)
    elif _goes_on(part, form, end, is_empty=size <= 8, remarks=remarks):
        remarks.append(UNFINISHED)
    else:
        return (part if wide or is_caf else _with_outer_size(part, form, {})), None
    size, width = part.size - start, struct.calcsize(form.size)
    if wide:
        return part.cut(0, part.size, {wide: struct.pack("<QQQ", part.size - 8, size, 0)}), None
    patches = {start - width: _packed(form, size + (form.name_bytes + width) * form.counts_itself)}
    if is_caf:
        return part.cut(0, part.size, patches), None
    return _with_outer_size(part, form, patches), None


def _with_outer_size(part: Part, form: _Form, patches: dict[int, bytes]) -> Part:
    size = _packed(form, part.size - 8 * (not form.counts_itself))
    if not patches and any(part.at(form.name_bytes, len(size))):
        return part
    return part.cut(0, part.size, {**patches, form.name_bytes: size})


def _packed(form: _Form, size: int) -> bytes:
    return struct.pack(form.size, min(size, 256 ** struct.calcsize(form.size) - 1))


def _goes_on(part: Part, form: _Form, end: int, *, is_empty: bool, remarks: list[str]) -> bool:
    """Whether what lies beyond the sound's stated end is more sound, which a wrong guess blares."""
    if part.size - end <= _SLACK_BYTES:
        return False
    for at in {end, end + -end % form.align}:  # Not every writer pads.
        name, start, size = next(_chunks(part, form, at))
        is_chunk = re.fullmatch(rb"[A-Za-z_][\w ]{3}", name) and start + size <= part.size + 1
        if is_chunk or part.at(at, 16).startswith(_OTHER_TAGS):
            return False
    probe = part.at(end, 1 << 16)
    if is_empty or not any(probe):
        return is_empty or len(probe) > 4096
    is_text = len(re.findall(rb"[\s -~]", probe)) > 0.95 * len(probe.replace(b"\0", b"")) > 0
    is_text &= len(set(probe)) < 128
    if is_text or len(zlib.compress(probe, 1)) >= len(probe):  # Even noise can be packed a little.
        remarks.append(f"ends in {part.size - end} bytes that are not sound, and were left out")
        return False
    return True


def _mended_au(part: Part, remarks: list[str]) -> Part:
    start, size = struct.unpack(">II", part.at(4, 8).ljust(8, b"\0"))
    if size == 2**32 - 1 or abs(start + size - part.size) <= _SLACK_BYTES:
        return part
    remarks.append(CUT_SHORT if start + size > part.size else UNFINISHED)
    return part.cut(0, part.size, {8: b"\xff" * 4})  # Which says that it is unknown.
