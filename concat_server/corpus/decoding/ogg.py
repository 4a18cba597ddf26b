"""Ogg files that are chained, or cut off within a page (RFC 3533)."""

import re
import zlib
from itertools import accumulate

from concat_server.corpus.decoding.part import CUT_SHORT, DAMAGED, Part

BEGINNING = b"OggS\0\2"  # Of a stream's first page.
_HEAD_BYTES, _CRC_AT, _LONGEST_PAGE = 27, 22, 1 << 16
_LONGEST_TAG = 128  # ID3v1, which some taggers add to any file.
_CHUNK_BYTES = 1 << 20
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def links_of(part: Part, remarks: list[str]) -> list[Part]:
    """The streams, one after the other. Those that begin together are tracks of one."""
    starts, after_last = [0], 0
    for first in range(0, part.size, _CHUNK_BYTES):
        for found in re.finditer(BEGINNING, part.at(first, _CHUNK_BYTES + len(BEGINNING) - 1)):
            if (at := first + found.start()) != after_last:
                starts.append(at)
            lengths = _segment_lengths(part, at)
            after_last = at + _HEAD_BYTES + len(lengths) + sum(lengths)
    spans = zip(starts, [*starts[1:], part.size], strict=True)
    links = [_with_last_page_mended(part.cut(*span), remarks) for span in spans]
    remarks.extend(DAMAGED for link in links if _has_a_bad_end(link))
    return links


def _has_a_bad_end(link: Part) -> bool:
    """A page that is lost from the middle shows in the length, but not one from either end."""
    for first in {0, max(link.size - _LONGEST_PAGE, 0)}:
        data = link.at(first, 2 * _LONGEST_PAGE)
        at = data.find(b"OggS\0")
        while 0 <= at < _LONGEST_PAGE and len(data) - at > _LONGEST_TAG:
            lengths = _segment_lengths(link, first + at)
            page = data[at : (at := at + _HEAD_BYTES + len(lengths) + sum(lengths))]
            crc = _crc(page[:_CRC_AT] + bytes(4) + page[_CRC_AT + 4 :])
            if page[:4] != b"OggS" or crc != page[_CRC_AT : _CRC_AT + 4]:
                return True
    return False


def _segment_lengths(part: Part, page: int) -> bytes:
    return part.at(page + _HEAD_BYTES, sum(part.at(page + _HEAD_BYTES - 1, 1)))


def _with_last_page_mended(link: Part, remarks: list[str]) -> Part:
    """Decoders drop a page that is not whole, though it may hold a second of sound."""
    first = max(link.size - _LONGEST_PAGE, 0)
    if (page := first + link.at(first, _LONGEST_PAGE).rfind(b"OggS\0")) < first:
        return link
    lengths = _segment_lengths(link, page)
    body = page + _HEAD_BYTES + len(lengths)
    if body + sum(lengths) <= link.size:
        return link
    remarks.append(CUT_SHORT)
    ends = [*accumulate(lengths, initial=body)][1:]
    whole = [n + 1 for n, end in enumerate(ends) if end <= link.size and lengths[n] < 255]
    if not whole:
        return link
    # The packets that are missing become empty ones.
    patches = {
        page + _CRC_AT: bytes(4),
        page + _HEAD_BYTES + whole[-1]: bytes(len(ends) - whole[-1]),
    }
    link = link.cut(0, ends[whole[-1] - 1], patches)
    patches[page + _CRC_AT] = _crc(link.at(page, _LONGEST_PAGE))
    return link


def _crc(page: bytes) -> bytes:
    """Ogg's is zlib's with the bits in the other order, and with nothing inverted."""
    mirrored = zlib.crc32(page.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return mirrored.to_bytes(4, "big").translate(_MIRRORED)
