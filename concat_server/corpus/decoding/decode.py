"""Decodes an audio file a block at a time, and says what was wrong with it."""

import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr

from concat_server.corpus.decoding.containers import parts_of
from concat_server.corpus.decoding.decoder_process import in_own_process
from concat_server.corpus.decoding.decoders import (
    Decoded,
    Decoder,
    DecoderFailedError,
    UndecodableError,
    by_ffmpeg,
    by_libsndfile,
    decoders_for,
    is_plain,
)
from concat_server.corpus.decoding.downmix import downmixed
from concat_server.corpus.decoding.part import CUT_SHORT, DAMAGED, Part
from concat_server.errors import ConcatError

_LOUDEST = 2.0**32  # Some float files are scaled like integers; anything beyond is damage.
_PADDING_S = 0.15  # Lossy formats count up to this much that they do not play.
_MOST_NAMED_SPEAKERS = 24


class UnreadableError(ConcatError):
    """The system or a decoder let us down, which may pass without the file changing."""


class Stream(NamedTuple):
    path: Path
    rate: int
    channels: int  # Unless asked otherwise, 1 or 2: further channels fold into left and right.
    frames: int  # As the header has it, which may be wrong; 0 if it does not say.
    blocks: Iterator[np.ndarray]  # Finite float32 (frames, channels)
    faults: list[str]  # It grows as the blocks are read.

    @property
    def remarks(self) -> list[str]:
        """A line for each thing that was mended or left out."""
        faults = [f for f in self.faults if f != DAMAGED or CUT_SHORT not in self.faults]
        return [f"{self.path} {fault}" for fault in dict.fromkeys(faults)]


@contextmanager
def open_stream(
    path: Path, start_s: float = 0, end_s: float | None = None, *, chosen: Sequence[int] = (),
    unfolded: bool = False,
) -> Iterator[Stream]:  # fmt: skip
    """The sound between two times. Opening it, or its blocks, may raise ConcatError.

    `chosen` are one or two channels, counted from 1, to take in place of all. `unfolded` takes
    all as they are.
    """
    with ExitStack() as opened:
        faults: list[str] = []
        with _blaming(path):
            if stat.S_ISDIR(mode := path.stat().st_mode):
                os.listdir(path)
            if not stat.S_ISREG(mode):  # Opening a pipe would wait for ever.
                raise ConcatError(f"cannot read {path}: it is not a file")
            file = opened.enter_context(path.open("rb", buffering=0))
            _refuse_by_header(path, file.read(4096))
            parts = parts_of(file, faults)
            if len(parts) == 1:
                chain = [(parts[0], _open(parts[0], opened, faults))]
            else:
                chain = _survey(parts, faults)
        rate = max(sound.rate for _, sound in chain)
        if max(chosen, default=0) > (fewest := min(sound.channels for _, sound in chain)):
            raise ConcatError(f"{path} has no channel {max(chosen)}: it has {fewest}")
        chosen = range(1, fewest + 1) if unfolded else chosen
        channels = len(chosen) or min(max(sound.channels for _, sound in chain), 2)
        first, last = round(start_s * rate), 2**62 if end_s is None else round(end_s * rate)
        if len(parts) == 1:
            blocks = _between(_read(*chain[0], chosen, first, opened, faults), 0, last - first)
        else:
            joined = _joined([part for part, _ in chain], chosen, rate, channels, faults)
            blocks = _between(joined, first, last)
        frames = sum(sound.frames * rate // sound.rate for _, sound in chain)
        frames = max(min(frames, last) - first, 0)
        yield Stream(path, rate, channels, frames, _blamed(path, blocks), faults)


def _refuse_by_header(path: Path, head: bytes) -> None:
    if not head:
        raise ConcatError(f"cannot read {path}: the file is empty")
    common = head.find(b"COMM") if head[8:12] == b"AIFC" else -1
    if common > 0 and head[common + 26 : common + 30] == b"able":
        raise ConcatError(f"cannot read {path}: it is protected by Ableton; export it from Live")
    table = head.find(b"stsd") if head[4:8] == b"ftyp" else -1
    codec = head[table + 16 : table + 20] if table > 0 else b""
    if head[4:12] == b"ftypM4P " or codec in (b"drms", b"enca"):
        raise ConcatError(f"cannot read {path}: it is copy-protected (DRM)")


def _start(decoder: Decoder, part: Part, opened: ExitStack, faults: list[str]) -> Decoded:
    """Bare samples are read here, so that a live take waits for no process to start."""
    if decoder is by_libsndfile and is_plain(part):
        return decoder(part, opened, faults)
    return in_own_process(decoder, part, opened, faults)


def _open(part: Part, opened: ExitStack, faults: list[str]) -> Decoded:
    causes: list[Exception] = []
    for decoder in decoders_for(part):
        try:
            sound = _start(decoder, part, opened, faults)
        except UndecodableError as error:
            causes.append(error)
            continue
        except DecoderFailedError as error:
            if decoder is by_ffmpeg and not causes:  # libsndfile would only guess at its end.
                raise
            causes.insert(0, error)
            continue
        if not 1000 <= sound.rate <= 3_072_000:
            raise UndecodableError(f"a sample rate of {sound.rate} Hz")
        if decoder is by_libsndfile and 2 < sound.channels <= _MOST_NAMED_SPEAKERS:
            with suppress(UndecodableError):  # Only FFmpeg knows which speaker each is for.
                return _start(by_ffmpeg, part, opened, faults)
        return sound
    raise causes[0]


def _survey(parts: list[Part], faults: list[str]) -> list[tuple[Part, Decoded]]:
    """Those that open, and their headers. A radio recording may have too many to keep open."""
    chain = []
    for part in parts:
        try:
            with ExitStack() as opened:
                chain.append((part, _open(part, opened, faults)))
        except UndecodableError:
            if not chain and part is parts[-1]:
                raise
            faults.append(DAMAGED)
    return chain


def _read(
    part: Part,
    sound: Decoded,
    chosen: Sequence[int],
    first: int,
    opened: ExitStack,
    faults: list[str],
) -> Iterator[np.ndarray]:
    """One or two channels, from frame `first`."""
    blocks = _decoded(part, sound, first, opened, faults)
    if chosen:
        return (block[:, [channel - 1 for channel in chosen]] for block in blocks)
    return downmixed(blocks, sound.channels, sound.speakers) if sound.channels > 2 else blocks


def _decoded(
    part: Part, sound: Decoded, first: int, opened: ExitStack, faults: list[str]
) -> Iterator[np.ndarray]:
    """All channels, from frame `first`. FFmpeg takes over where libsndfile gives up."""
    at, failure = first, None
    while True:
        try:
            for block in filter(len, sound.blocks(at)):
                at += len(block)
                if not -_LOUDEST <= block.min() <= block.max() <= _LOUDEST:
                    block = np.where(np.abs(block) <= _LOUDEST, block, np.float32(0))
                yield block
            break
        except UndecodableError as error:
            failure, before = failure or error, sound
            if sound.speakers:  # It was FFmpeg.
                break
            with suppress(UndecodableError):
                sound = _start(by_ffmpeg, part, opened, faults)
            if sound is before or sound[:2] != before[:2]:
                break
    if failure and at == first:
        raise failure
    if failure or (sound.is_counted and sound.frames - at > _PADDING_S * sound.rate):
        faults.append(DAMAGED)


def _joined(
    parts: list[Part], chosen: Sequence[int], rate: int, channels: int, faults: list[str]
) -> Iterator[np.ndarray]:
    for part in parts:
        try:
            with ExitStack() as opened:
                sound = _open(part, opened, faults)
                converter = soxr.ResampleStream(sound.rate, rate, channels)
                for block in _read(part, sound, chosen, 0, opened, faults):
                    block = np.ascontiguousarray(np.broadcast_to(block, (len(block), channels)))
                    yield block if sound.rate == rate else converter.resample_chunk(block)
                yield converter.resample_chunk(np.zeros((0, channels), np.float32), last=True)
        except UndecodableError:
            faults.append(DAMAGED)


def _between(blocks: Iterator[np.ndarray], first: int, last: int) -> Iterator[np.ndarray]:
    at = 0
    for block in blocks:
        if len(piece := block[max(first - at, 0) : max(last - at, 0)]):
            yield piece
        if (at := at + len(block)) >= last:
            return


def _blamed(path: Path, blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    with _blaming(path):
        yield from blocks


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Whatever goes wrong becomes a ConcatError that names the file."""
    try:
        yield
    except ConcatError:
        raise
    except UndecodableError as error:
        detail = str(error).rstrip(". ")
        raise ConcatError(f"cannot read {path}: it is damaged or not audio ({detail})") from error
    except OSError as error:
        raise UnreadableError(f"cannot read {path}: {error.strerror or error}") from error
    except Exception as error:
        failure = error if isinstance(error, DecoderFailedError) else DecoderFailedError.of(error)
        raise UnreadableError(f"cannot read {path}: its decoder failed ({failure})") from error
