"""The two decoders: libsndfile, which is light and can seek, and FFmpeg, which forgives more."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import soundfile

from concat_server.corpus.decoding.part import DAMAGED, Part

_BLOCK_SAMPLES = 1 << 18
_LONGEST_MP3_FRAME = 2881
_BARE_SAMPLES = (b"\1\0", b"\3\0", b"\xfe\xff")  # WAV's tags: whole numbers, floats, extensible.
_TAGS = (b"ID3", b"TAG", b"LYRICSBEGIN")
# Only formats that hold their own sound: a playlist could name other files or a URL.
_FFMPEG_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,iff,matroska,mov,mp3,mpc,mpc8,mpeg,"
    "mpegts,ogg,tta,voc,w64,wav,wv"
)


class UndecodableError(Exception):
    """The decoder can go no further. The message is its reason."""


class DecoderFailedError(Exception):
    """The fault is not the file's, and may pass without the file changing."""

    @classmethod
    def of(cls, error: Exception) -> "DecoderFailedError":
        return cls(": ".join(filter(None, [type(error).__name__, str(error)])))


class Decoded(NamedTuple):
    rate: int
    channels: int
    frames: int  # As the header has it; 0 if it does not say.
    is_counted: bool  # Whether `frames` is more than a guess.
    speakers: Sequence[str]
    blocks: Callable[[int], Iterator[np.ndarray]]  # From that frame: float32 (frames, channels)


Decoder = Callable[[Part, ExitStack, list[str]], Decoded]


def decoders_for(part: Part) -> list[Decoder]:
    """libsndfile guesses where MPEG sound ends, and cannot go beyond a WAV file's 4 GB."""
    head = part.at(0, 128)
    is_wav = head[:4] == b"RIFF"
    tag = head.partition(b"fmt ")[2][4:6]
    is_mpeg = tag in (b"\x55\0", b"\x50\0") if is_wav else head.startswith((b"ID3", b"\xff"))
    both: list[Decoder] = [by_libsndfile, by_ffmpeg]
    return both[::-1] if is_mpeg or (is_wav and part.size >= 2**32) else both


def is_plain(part: Part) -> bool:
    """Whether it holds bare samples, with nothing to decode."""
    head = part.at(0, 4096)
    if head[:4] == b"FORM":
        return head[8:12] == b"AIFF"
    return head[:4] in (b"RIFF", b"RF64") and head.partition(b"fmt ")[2][4:6] in _BARE_SAMPLES


def by_libsndfile(part: Part, opened: ExitStack, _remarks: list[str]) -> Decoded:
    part.file.seek(0)
    part.seek(0)
    # It gets a descriptor of its own, since it closes even a borrowed one when it fails.
    source = os.dup(part.file.fileno()) if part.is_the_file else part
    try:
        sound = opened.enter_context(soundfile.SoundFile(source))
    except soundfile.LibsndfileError as error:
        raise UndecodableError(error.error_string) from error
    if sound.frames >= 2**62:  # As in a FLAC file that was written to a pipe.
        raise UndecodableError("it has no length")

    def blocks(first: int) -> Iterator[np.ndarray]:
        frames = max(min(_BLOCK_SAMPLES // sound.channels, sound.frames), 1)
        try:
            at = sound.seek(min(first, sound.frames)) if first and sound.seekable() else 0
            while len(block := sound.read(frames, "float32", always_2d=True)):
                yield block[max(first - at, 0) :]
                at += len(block)
        except soundfile.LibsndfileError as error:
            raise UndecodableError(error.error_string) from error

    return Decoded(sound.samplerate, sound.channels, sound.frames, True, (), blocks)


def by_ffmpeg(part: Part, opened: ExitStack, remarks: list[str]) -> Decoded:
    import av  # Only now, as it is large and most corpora do without it.

    options = {"format_whitelist": _FFMPEG_FORMATS}
    # Before PyAV 19, a tag that is not UTF-8 fails the whole file unless it is told otherwise.
    is_strict = int(av.__version__.split(".")[0]) < 19
    lenient: dict[str, Any] = {"metadata_errors": "ignore"} if is_strict else {}
    part.seek(0)
    try:
        container = av.open(part, "r", container_options=options, **lenient)
        opened.callback(container.close)
        track = container.streams.audio[0]
        if not (codec := track.codec_context) or not codec.sample_rate or not codec.channels:
            raise UndecodableError("an unknown codec")
    except IndexError as error:
        raise UndecodableError("it has no audio track") from error
    except (av.FFmpegError, OSError) as error:
        raise UndecodableError(error.strerror or "unknown format") from error
    if (tracks := len(container.streams.audio)) > 1:
        remarks.append(f"has {tracks} audio tracks; only the first was read")
    rate, channels, layout = codec.sample_rate, codec.channels, codec.layout
    kind = container.format.name

    def frames() -> Iterator[Any]:
        for packet in container.demux(track):
            is_faulty = packet.is_corrupt or (kind == "mp3" and packet.size > _LONGEST_MP3_FRAME)
            try:
                yield from packet.decode()
            except av.FFmpegError:
                is_faulty = True
            if is_faulty and DAMAGED not in remarks:
                is_tag = any(tag in bytes(packet) for tag in _TAGS)  # Common between MP3 frames.
                remarks.extend([] if is_tag else [DAMAGED])

    def converted() -> Iterator[Any]:
        shape, converter = None, None
        try:
            for frame in frames():
                # Files that were joined may change their rate or channels on the way.
                if (now := (frame.rate, frame.layout.name, frame.format.name)) != shape:
                    yield from converter.resample(None) if converter else ()
                    wanted = frame.layout if frame.layout.nb_channels == channels else layout
                    shape, converter = now, av.AudioResampler("flt", wanted, rate, 1 << 15)
                frame.pts = None
                yield from converter.resample(frame) if converter else ()
        except (av.FFmpegError, OSError, ValueError) as error:
            yield from converter.resample(None) if converter else ()
            raise UndecodableError(getattr(error, "strerror", None) or str(error)) from error
        yield from converter.resample(None) if converter else ()

    def blocks(first: int) -> Iterator[np.ndarray]:
        for frame in converted():
            yield frame.to_ndarray().reshape(-1, channels)[max(first, 0) :]
            first -= frame.samples

    whole_s = (container.duration or 0) / av.time_base
    seconds = float(track.duration * track.time_base) if track.duration and track.time_base else 0
    is_guessed = kind in ("aac", "ac3", "eac3", "amr", "dts", "mpeg", "mpegts", "asf", "avi")
    is_guessed |= kind == "mp3" and not _has_frame_count(part)
    is_guessed |= not seconds and len(container.streams) > 1  # The picture may go on for longer.
    count = max(round((seconds or whole_s) * rate), 0)
    return Decoded(rate, channels, count, not is_guessed, [c.name for c in layout.channels], blocks)


def _has_frame_count(mp3: Part) -> bool:
    head = mp3.at(0, 10)
    after_tag = sum(byte << 7 * n for n, byte in enumerate(head[:5:-1])) * (head[:3] == b"ID3")
    return any(mark in mp3.at(after_tag, 128) for mark in (b"Xing", b"Info", b"VBRI"))
